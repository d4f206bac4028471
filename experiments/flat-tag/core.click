// eth1 leads west and eth2 east.
FromDevice -> seen :: Counter -> tags :: TagSwitch(1 1, 2 1, 3 0);
tags[0] -> ToDevice(eth1);
tags[1] -> ToDevice(eth2);
