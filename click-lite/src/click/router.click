// vini's built-in router. It forwards what it is sure of, by the tables of the node's kernel,
// and leaves all else to that kernel, which gets such a packet just as it arrived.

kernel :: ToHost;
transit :: TransitClassifier;
route4, route6 :: LookupKernelRoute;
ttl4 :: DecIPTTL;
ttl6 :: DecIP6HLIM;
out :: EtherNextHop -> ToDevice;

// What arrives on any interface.
FromDevice -> transit;
transit[0] -> route4 -> ttl4 -> out;
transit[1] -> route6 -> ttl6 -> out;
transit[2], route4[1], ttl4[1], route6[1], ttl6[1] -> kernel;

// What the kernel sends leaves by the interface that it chose.
FromHost -> ToDevice;
