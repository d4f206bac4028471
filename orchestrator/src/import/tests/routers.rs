use super::{import, import_from, refused};

pub const IOS: &str = "hostname west
enable secret 5 hunter2
banner motd ^C
interface Fake0
^C
!
interface Loopback0
 ip address 10.0.0.1 255.255.255.255
interface FastEthernet0/0
 description vers le cœur
 ip address 10.1.0.1 255.255.255.252
 ip access-group guard in
interface GigabitEthernet0/1
 ip address 10.9.0.1 255.255.255.0
 ip ospf cost 7
interface Serial1/0
 ip address 192.0.2.1 255.255.255.252
interface GigabitEthernet0/2
 ip address 10.7.0.1 255.255.255.0
interface GigabitEthernet0/3
 shutdown
!
router ospf 1
 auto-cost reference-bandwidth 1000
 network 10.0.0.0 0.255.255.255 area 0
 network 10.1.0.0 0.0.0.3 area 0.0.0.5
router bgp 1.10
 neighbor inside peer-group
 neighbor inside route-reflector-client
 neighbor 10.0.0.2 peer-group inside
 neighbor 10.0.0.2 password hunter2
 neighbor 192.0.2.2 remote-as 65002
 neighbor 198.51.100.9 remote-as 65009
";
pub const JUNOS: &str = r#"## Last changed: never
system {
    host-name east;
    root-authentication { encrypted-password "hunter2 } \" ;"; }
}
interfaces {
    ge-0/0/0 {
        mtu 1514; /* as é { others */
        unit 0 { family inet { address 10.1.0.2/30; } }
    }
    ge-0/0/1 { unit 5 { family inet { address 10.9.0.2/24; filter { input guard; } } } }
    inactive: ge-0/0/2 { unit 0 { family inet { address 10.7.0.2/24; } } }
    lo0 { unit 0 { family inet { address 127.0.0.1/32; address 10.0.0.2/32; } } }
}
routing-options { autonomous-system 65546; }
protocols {
    ospf {
        area 0.0.0.5 { interface ge-0/0/0.0 { metric 30; } }
        area 0 { interface ge-0/0/1.5; interface lo0.0 { passive; } }
    }
    bgp { group inside { type internal; export [ a b ]; neighbor 10.0.0.1; } }
}
"#;
const FRR: &str = "frr version 8.4
hostname south
interface eth0
ip address 10.9.0.3/24
ip ospf area 0
!
router ospf
";
const NEIGHBOUR: &str = "set system host-name other
set interfaces so-0/0/0 unit 0 family inet address 192.0.2.2/30
set interfaces so-0/0/0 unit 0 family inet address 192.0.2.6/30
deactivate interfaces so-0/0/0 unit 0 family inet address 192.0.2.6/30
set routing-options autonomous-system 65002
set protocols bgp group outside neighbor 192.0.2.1 peer-as 65546
";

#[test]
fn routers_of_three_vendors_give_links_costs_areas_and_sessions() {
    let files = [
        ("n/1.cfg", IOS),
        ("n/2.conf", JUNOS),
        ("n/3/frr.conf", FRR),
        ("n/4", NEIGHBOUR),
        ("n/README", "Read me."),
    ];
    let imported = import_from("n", &files);
    let wanted = r#"routing: bgp
nodes:
  west: {address: 10.0.0.1, asn: 65546, reflector: true, announce: 10.7.0.0/24}
  east: {address: 10.0.0.2, asn: 65546}
  south: {routing: ospf}
  other: {asn: 65002}
links:
  - ends: ["west:Fa0-0", "east:ge-0-0-0"]  # vers le cœur
    weight: 10
    reverse: {weight: 30}
    addresses: [10.1.0.1/30, 10.1.0.2/30]
    area: 5
  - {ends: [east, lan], weight: 1}
  - {ends: [south, lan], weight: 10}
  - {ends: ["west:Se1-0", "other:so-0-0-0"], addresses: [192.0.2.1/30, 192.0.2.2/30]}
lans:
  - name: lan
    members: ["west:Gi0-1", "east:ge-0-0-1-5", "south:eth0"]
    addresses: [10.9.0.1/24, 10.9.0.2/24, 10.9.0.3/24]
    weight: 7
"#;
    assert_eq!(imported.body(), wanted);
    for note in [
        "1.cfg:2-5: settings of the device",
        "1.cfg:12: `ip access-group` is not carried over",
        "1.cfg:20: an interface is left out, as it is shut down",
        "1.cfg:31: `neighbor … password`",
        "1.cfg:33: a session with a router that is not among these files",
        "2.conf:11: `family inet filter`",
        "2.conf:12: what is inactive",
        "2.conf:21: `protocols bgp … export`",
        "4:3-4: what is inactive",
        "README:1: this file is no configuration",
    ] {
        imported.notes(note);
    }
    assert!(!imported.notes.contains("hunter2"));
}

#[test]
fn a_link_on_which_the_routers_would_not_be_neighbours_carries_no_route() {
    for (old, new) in
        [("metric 30", "passive"), ("area 0.0.0.5", "area 6"), ("metric 30", "hello-interval 2")]
    {
        let junos = JUNOS.replace(old, new);
        let imported = import_from("n", &[("n/1", IOS), ("n/2", &junos)]);
        imported
            .has("\"east:ge-0-0-0\"], subnet: none}")
            .notes("n/1:9: OSPF has no neighbour here");
    }
}

#[test]
fn unnumbered_links_of_is_is_are_found_by_names_and_descriptions() {
    let circuit = " ip router isis x\n isis hello-interval 2\n isis hello-multiplier 5\n";
    let files = [
        ("n/r1/zebra.conf", "hostname r1\ninterface lo\n ipv6 address fd01::1/128\n".into()),
        (
            "n/r1/isisd.conf",
            format!(
                "interface eth-r1-b\n{circuit} isis metric level-2 40\ninterface eth9\n{circuit}"
            ),
        ),
        ("n/r1-b/frr.conf", format!("interface eth1\n description To R1, port 3\n{circuit}")),
    ];
    let imported = import_from("n", &files);
    imported
        .has("addressing: {ipv6: auto}\nrouting: {protocol: isis, hello: 2s, dead: 10s}")
        .has("r1: {address: \"fd01::1\"}");
    imported.has("{ends: [\"r1-b:eth1\", \"r1:eth-r1-b\"], weight: 10, reverse: {weight: 40}}");
    imported.notes("isisd.conf:6: an interface is left out, as neither a subnet nor its name");
}

#[test]
fn addresses_that_clash_are_replaced_and_a_device_without_routing_is_a_host() {
    let pc = "hostname pc\ninterface Loopback0\n ip address 10.0.0.1 255.255.255.255\ninterface Vlan1\n ip address 10.7.0.1 255.255.255.0\n";
    let imported = import_from("n", &[("n/1", IOS), ("n/2", pc)]);
    imported.has("pc: {kind: host}").has("{ends: [\"west:Gi0-2\", \"pc:Vlan1\"], weight: 1}");
    imported
        .notes("n/1:19: the link gets other addresses, as two of its ends have one address")
        .notes("n/2:3: the router gets another address");
}

#[test]
fn a_wrong_configuration_is_refused_at_its_line() {
    import("a.cfg", IOS).has("west: {address: 10.0.0.1");
    refused("a.cfg", &IOS.replace("cost 7", "cost seven"), 15, "`seven` is not a cost");
    refused(
        "a.cfg",
        &IOS.replace("10.9.0.1 255.255.255.0", "10.9.0.1 255.0.255.0"),
        14,
        "is not a mask",
    );
    refused("a.conf", &JUNOS[..JUNOS.len() - 2], 16, "never closed");
}

/// The keys of the link between two routers that each have these lines, with `.N` at the end of their addresses.
fn link_of(lines: &str) -> (String, String) {
    let imported =
        import_from("n", &[("n/a", lines.replace(".N", ".1")), ("n/b", lines.replace(".N", ".2"))]);
    (imported.body().split_once("links:").map_or(String::new(), |it| it.1.into()), imported.notes)
}

#[test]
fn costs_follow_from_bandwidths_processes_and_levels_as_on_the_routers() {
    let ospf = "router ospf 1\n auto-cost reference-bandwidth 100000\n network 10.0.0.0 0.0.0.255 area 0\n";
    let ios = |name: &str, more: &str| {
        format!("{ospf}interface {name}\n ip address 10.0.0.N 255.255.255.0\n{more}")
    };
    let junos = |name: &str, more: &str| {
        format!("set interfaces {name}.0 family inet address 10.0.0.N/24\n{more}")
    };
    let members =
        "interface Te0/1\n channel-group 1 mode on\ninterface Te0/2\n channel-group 1 mode on\n";
    let bundle = "set interfaces xe-1 ether-options 802.3ad ae0\nset interfaces xe-2 ether-options 802.3ad ae0\n\
                  set protocols ospf reference-bandwidth 100g\nset protocols ospf area 0 interface all\n\
                  set protocols ospf3 area 1 interface ae0 metric 50\n";
    for (lines, wanted, note) in [
        (ios("TwentyFiveGigE1/0/1", ""), "a:Twe1-0-1\", \"b:Twe1-0-1\"], weight: 4,", ""),
        (ios("gi 0/0", " speed 100\n shut\n no shut\n"), "weight: 1000,", ""),
        (ios("Po1", members), "weight: 5,", "a member of a bundle"),
        (ios("Se0/0.1", "interface Serial0/0\n bandwidth 2000\n"), "weight: 50000,", ""),
        (ios("POS1/0", ""), "weight: 100,", "a:4: the interface's bandwidth is not known"),
        (ios("Gi0/0", " ipv6 ospf 1 area 5\n ipv6 ospf cost 50\n"), "weight: 100, addresses: [10.0.0.1/24, 10.0.0.2/24]}", "OSPFv3's area and cost"),
        (ios("Gi0/0", "router ospf 2\n auto-cost reference-bandwidth 1\n passive-interface default\n"), "weight: 100,", "become one"),
        (ios("GigabitEthernet0/0", "router ospf 1\n passive-interface Gi0/0\n passive-interface Gi9\n"), "subnet: none", "a:8: the router has no such"),
        ("interface swp1\n ip address 10.0.0.N/24\n bandwidth 40000\n ip ospf area 0\n".into(), "weight: 3,", ""),
        ("interface Gi0\n ip address 10.0.0.N/24\n ip router isis\n isis circuit-type level-1\n isis metric 5 level-1\n".into(), "weight: 5,", ""),
        (junos("ae0", bundle), "weight: 5, addresses: [10.0.0.1/24, 10.0.0.2/24]}", "OSPFv3's area and cost"),
        (junos("ge-1", "set protocols isis interface ge-1 level 2 disable\nset protocols isis interface ge-1 level 1 metric 700\n"), "weight: 700,", ""),
    ] {
        let (link, notes) = link_of(&lines);
        assert!(link.contains(wanted) && notes.contains(note), "{lines}\n{link}\n{notes}");
    }
    assert_eq!(link_of(&ios("Gi0/0.5", "interface Gi0/0\n shutdown\n")).0, "");
}

#[test]
fn bgp_of_a_vrf_stays_out_and_a_wrong_as_is_noted() {
    let vrf = " address-family ipv4 vrf CUST\n  network 30.1.0.0 mask 255.255.0.0\n exit-address-family\n network 40.0.0.0\nS3cret\n";
    let imported = import_from(
        "n",
        &[("n/1", IOS.replace("as 65002", "as 65003") + vrf), ("n/2", NEIGHBOUR.into())],
    );
    imported
        .has("announce: [40.0.0.0/8, ")
        .notes("n/1:34-35: of BGP, only plain unicast")
        .notes("n/1:32: the other router is not in the AS");
    assert!(!imported.text.contains("30.1") && !imported.notes.contains("S3cret"));
}
