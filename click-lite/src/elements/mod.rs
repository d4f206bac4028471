//! The elements that a graph can name. Each file declares its classes, and so their reference.

mod bandwidth_shaper;
mod check_ip_header;
mod classifier;
mod counter;
pub(crate) mod dec_ip_ttl;
mod delay_shaper;
mod discard;
mod ether_encap;
mod ether_next_hop;
mod from_device;
mod ip_filter;
mod lookup_kernel_route;
mod neighbour_encap;
mod null;
mod paint;
mod print;
mod queue;
mod random_sample;
mod red;
mod router;
mod set_ip_address;
mod static_ip_lookup;
mod strip;
mod switch;
mod tee;
pub(crate) mod to_device;
mod to_host;
mod transit_classifier;

use crate::click::Class;
pub(crate) use router::Router;

pub(crate) static CLASSES: &[Class] = &[
    bandwidth_shaper::BANDWIDTH_SHAPER,
    check_ip_header::CHECK_IP_HEADER,
    classifier::CLASSIFIER,
    counter::COUNTER,
    dec_ip_ttl::DEC_IP6_HLIM,
    dec_ip_ttl::DEC_IP_TTL,
    delay_shaper::DELAY_SHAPER,
    discard::DISCARD,
    discard::IDLE,
    ether_encap::ETHER_ENCAP,
    ether_next_hop::ETHER_NEXT_HOP,
    from_device::FROM_DEVICE,
    from_device::FROM_HOST,
    ip_filter::IP_CLASSIFIER,
    ip_filter::IP_FILTER,
    lookup_kernel_route::LOOKUP_KERNEL_ROUTE,
    neighbour_encap::NEIGHBOUR_ENCAP,
    null::NULL,
    paint::PAINT,
    paint::PAINT_SWITCH,
    print::PRINT,
    queue::QUEUE,
    random_sample::RANDOM_SAMPLE,
    red::RED,
    set_ip_address::SET_IP_ADDRESS,
    static_ip_lookup::STATIC_IP_LOOKUP,
    strip::STRIP,
    strip::UNSTRIP,
    switch::SWITCH,
    tee::TEE,
    to_device::TO_DEVICE,
    to_host::TO_HOST,
    transit_classifier::TRANSIT_CLASSIFIER,
];
