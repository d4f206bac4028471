// eth1 leads to the host, eth2 north and eth3 south.
FromDevice(eth1) -> PushTag(3) -> ToDevice(eth2);

FromDevice -> TagSwitch(1 0, 2 0) -> Strip(18) -> ToDevice(eth1);
