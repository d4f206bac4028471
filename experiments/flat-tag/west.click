// eth1 leads to the host, eth2 north and eth3 south.
FromDevice(eth1) -> way :: PushTag(1) -> out :: TagSwitch(1 0, 2 1);
out[0] -> ToDevice(eth2);
out[1] -> ToDevice(eth3);

FromDevice -> TagSwitch(3 0) -> Strip(18) -> ToDevice(eth1);
