// Sends what is for the server by one of two ways, according to who sent it.
// All else goes to the node's kernel as it came, which also answers an expired TTL.

elementclass Via { $interface, $gateway |
  input -> sent :: Counter -> SetIPAddress($gateway) -> NeighbourEncap($interface) -> ToDevice;
}

kernel :: ToHost;
ethernet :: Classifier(12/0800, -);
server :: IPClassifier(dst host server, -);
ttl :: DecIPTTL;
source :: IPClassifier(src host gold, -);

FromDevice -> ethernet -> Strip(14) -> CheckIPHeader -> server -> ttl -> source;
source[0] -> express :: Via(eth3, eth1.fast);
source[1] -> detour :: Via(eth4, eth1.slow);

ethernet[1] -> kernel;
server[1], ttl[1] -> Unstrip(14) -> kernel;
