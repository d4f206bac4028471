use super::{import, import_from, refused};

pub const BRIDGED: &str = r#"name: büro
topology:
  defaults: &all {kind: linux}
  kinds:
    linux:
      exec: [sh -c 'echo $WHO']
  groups:
    desks:
      env: {WHO: "${USER:=nobody} here"}
  nodes:
    a:
      <<: *all
      group: desks
      exec:
        - ip addr add 10.1.0.1/24 dev eth1
        - ip route del default
        - echo $HOME > x
    b: {exec: [ip a add dev lan0 10.1.0.2/24]}
    c.1:
    left: {kind: bridge}
    right: {kind: ovs-bridge}
  links:
    - endpoints: ["a:eth1", "left:p1"]
    - endpoints: ["left:p2", "right:p1"]
    - type: veth
      endpoints:
        - {node: right, interface: p2}
        - {node: b, interface: lan0}
    - {endpoints: ["b:eth2", "c.1:eth1"], ipv6: ["fd01::1/64", "fd01::2/64"], mtu: 1500}
    - endpoints: ["a:eth9", "host:out"]
"#;

#[test]
fn defaults_kinds_groups_bridges_and_both_forms_of_link_are_carried_over() {
    let imported = import("a.yml", BRIDGED);
    let wanted = r#"addressing: none
routing: none
nodes:
  a:
    kind: host
    address: 10.1.0.1
    setup:
      - "env 'WHO=nobody here' sh -c 'echo $WHO' || true"
      - "ip route del default || true"
      - "echo '$HOME' '>' x || true"
  b: {address: [10.1.0.2, "fd01::1"], sysctl: {net.ipv6.conf.all.disable_ipv6: 0}, setup: "sh -c 'echo $WHO' || true"}
  c-1: {kind: host, address: "fd01::2", sysctl: {net.ipv6.conf.all.disable_ipv6: 0}, setup: "sh -c 'echo $WHO' || true"}  # c.1
links:
  - {ends: ["b:eth2", "c-1:eth1"], addresses: ["fd01::1/64", "fd01::2/64"], mtu: 1500}
lans:
  - {name: left, members: ["a:eth1", "b:lan0"], addresses: [10.1.0.1/24, 10.1.0.2/24], mtu: 9500}
"#;
    assert_eq!(imported.body(), wanted);
    imported
        .has("name: buro")
        .notes("a.yml:24: bridges that are linked")
        .notes("a.yml:30: a link that does not join two nodes");
}

#[test]
fn addresses_stay_in_the_commands_where_those_do_more_to_the_interface() {
    let imported = import(
        "a.yml",
        &BRIDGED.replace("ip route del default", "ip link set eth1 address 02:00:00:00:00:01"),
    );
    imported
        .has("- ip addr add 10.1.0.1/24 dev eth1")
        .has("members: [\"a:eth1\", \"b:lan0\"], mtu: 9500");
}

#[test]
fn bound_files_are_frrs_configuration_or_the_nodes_files() {
    let lab = "topology:
  defaults:
    image: frrouting/frr
    binds: [__clabNodeName__:/etc/frr, notes:/root/notes:ro, /lib/modules:/lib/modules, gone:/gone]
  nodes:
    r1: {exec: [vtysh -c 'show version']}
    r2:
  links: [{endpoints: ['r1:eth1', 'r2:eth1']}]";
    let files = [
        ("lab/a.yml", lab),
        ("lab/notes", "text"),
        (
            "lab/r1/frr.conf",
            "interface eth1\n ip address 10.1.0.1/30\ninterface lo\n ip address 1.1.1.1/32\nrouter ospf\n",
        ),
        ("lab/r1/ospfd.conf", "unread"),
        ("lab/r1/daemons", "ospfd=no\n"),
        ("lab/r2/zebra.conf", "interface eth1\nip address 10.1.0.2/30\n"),
        ("lab/r2/ospfd.conf", "router ospf\n"),
    ];
    let imported = import_from("lab/a.yml", &files);
    imported.has("routing: {daemon: frr, config: lab/r1/frr.conf, strict: false}\n    files: {/root/notes: lab/notes}");
    imported
        .has("config: [lab/r2/zebra.conf, lab/r2/ospfd.conf]")
        .has("addresses: [10.1.0.1/30, 10.1.0.2/30]");
    imported.has("{at: 0s, run: \"vtysh -c 'show version'\", node: r1}");
    imported
        .notes("a.yml:4: only files that are given by a path from")
        .notes("`lab/gone` is left out")
        .notes("a.yml:6: `ospfd` runs as it is configured");
}

#[test]
fn a_wrong_lab_is_refused_at_its_line() {
    refused("a.yml", &BRIDGED.replace("\"a:eth1\"", "\"aa:eth1\""), 23, "did you mean `a`?");
    refused("a.yml", &BRIDGED.replace("a:eth9", "a:eth1"), 30, "`eth1` in another link too");
    refused("a.yml", &BRIDGED.replace("echo $HOME", "echo 'x"), 17, "close its quotes");
    refused("a.yml", &BRIDGED.replace("c.1:\n", "b:\n"), 19, "duplicate name `b`");
}

#[test]
fn commands_that_count_on_the_management_network_do_not_end_the_start() {
    let lab = "topology:
  kinds: {linux: {group: all}}
  groups:
    all:
      exec:
        - ip addr add ${IP=10.0.0.1/24} dev eth1
        - ip route change default via 10.0.0.9
        - ip route replace default via 172.20.20.1
        - ip route add 10.0.0.0/24 dev eth1
        - echo $$i ${X-7} ${Y}
  nodes: {a: {}}";
    let imported = import("a.yml", lab);
    imported
        .has("- ip addr add 10.0.0.1/24 dev eth1\n      - ip route replace default via 10.0.0.9\n");
    imported
        .has("172.20.20.1 || true")
        .has("10.0.0.0/24 dev eth1 || true")
        .has("echo '$i' 7 '${Y}'");
    imported.notes("a.yml:10: the variable `Y` is left as it stands");
}
