"""Makes a ring of Mininet hosts, removes it, and prints the seconds that each took."""

import sys
import time

from mininet.net import Mininet


def main(size: int) -> None:
    # Or it would raise limits of the whole machine.
    Mininet.inited = True
    began = time.monotonic()
    net = Mininet(controller=None)
    hosts = [net.addHost(f"r{number}") for number in range(1, size + 1)]
    for near, far in zip(hosts, hosts[1:] + hosts[:1]):
        net.addLink(near, far)
    net.start()
    up = time.monotonic()
    net.stop()
    print(up - began, time.monotonic() - up)


main(int(sys.argv[1]))
