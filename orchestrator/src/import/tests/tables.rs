use super::{import, refused};

pub const TABLE: &str = "source,target,weight,delay (ms),capacity_mbps\nZürich,Bern,1.5,0.75,1000\nBern,Genève,2,1.2,\n";

#[test]
fn a_table_gives_the_same_however_a_spreadsheet_saved_it() {
    let plain = import("a.csv", TABLE);
    plain.has("{ends: [Zurich, Bern], weight: 3, delay: 750us, rate: 1Gbit}\n  - {ends: [Bern, Geneve], weight: 4, delay: 1.2ms}");
    assert_eq!(plain.notes, "");
    let european = TABLE.replace(',', ";").replace('.', ",");
    for variant in [
        TABLE.replace(',', "\t"),
        TABLE.replace(',', " ; "),
        european.replace(';', "\t"),
        european.replace("1000", "1.000"),
        european.replace("1000", "1\u{a0}000"),
        TABLE.replace("1000", "\"1,000\""),
        TABLE.replace("1.5", "\"1,5\"").replace("0.75", "\"0,75\"").replace("1.2", "\"1,2\""),
        TABLE.replace(
            "source,target,weight,delay (ms),capacity_mbps",
            "SOURCE,Target,WEIGHT,DELAY (MS),CAPACITY_MBPS",
        ),
        TABLE.replace(
            "source,target,weight,delay (ms),capacity_mbps",
            "# Node A,Node B,OSPF cost,LatencyMs,Bandwidth [Mb/s]",
        ),
        TABLE.replace(" (ms)", "").replace("0.75", "750 us").replace("1.2", "1.2 msec"),
        format!("sep=;\nOur backbone, 2026;;;;\n;;;;\n{european};;;;\nTotal;;3,5;;\n"),
        TABLE.replace('\n', ",,\n"),
        european,
    ] {
        assert_eq!(import("a.csv", &variant).text, plain.text, "{variant}");
    }
}

#[test]
fn what_is_no_link_is_noted() {
    let imported = import("a.csv", "Links\nfrom,to,owner\na,b,us\nc,,\nb,b,\n");
    imported
        .notes("a.csv:1: what stands above")
        .notes("a.csv:3: attributes of edges are not carried over: `owner`");
    imported.notes("a.csv:4: a row that is no link").notes("a.csv:5: a self-loop at `b`");
}

#[test]
fn rows_are_directions_only_if_all_have_their_opposite() {
    let both = "src,dst,cost\np,q,1\nq,p,2\n";
    import("a.csv", both)
        .has("links:\n  - {ends: [p, q], weight: 1, reverse: {weight: 2}}")
        .notes("a.csv:2-3: every row");
    import("a.csv", &format!("{both}q,r,1\n"))
        .has("{ends: [q, p], weight: 2}")
        .notes("a.csv:2-3: not every row");
}

#[test]
fn where_a_table_is_ambiguous_the_message_names_the_cause() {
    refused("a.csv", "source,target,delay\np,q,5\n", 2, "as in `delay_ms`");
    refused(
        "a.csv",
        "source\ttarget\tweight\np\tq\t1\nq\tr\t1,250\n",
        3,
        "before decimals or between thousands",
    );
    import("a.csv", "source;target;delay_ms\np;q;1,250\n")
        .has("1.25ms")
        .notes("taken for a decimal comma");
    refused(
        "a.csv",
        "source;target;weight\np;q;1.5\nq;r;2,5\n",
        3,
        "`2,5` has a decimal comma, but `1.5` a decimal point",
    );
    refused("a.csv", "source,target,weight\np,q,1,5\n", 2, "has 4 cells, and the header 3");
    refused("a.csv", "source,target,weight,cost\np,q,1,5\n", 1, "`weight` and `cost`");
    refused("a.csv", "source,target,note\np,q,\"open\nq,r,\n", 2, "never closed");
    import("a.csv", "source;target;rate_mbps\np;q;2.500\n")
        .has("2.5Mbit")
        .notes("taken for a decimal point");
    import("a.csv", "source,target,rate_MBps\np,q,10\n")
        .has("[p, q]}")
        .notes("not carried over: `rate_MBps`");
    import("a.csv", "a,b,weight\na,b,3\n").has("{ends: [a, b], weight: 3}");
    refused("a.csv", "a,b,5ms\nb,c,1ms\n", 2, "may be a link and no header");
    refused("a.csv", "1,2\n2,3\n", 0, "no columns for the ends");
    refused("a.csv", "node1,node2\nnode2,node3\n", 2, "may be a link and no header");
    refused("a.csv", "source,target,rate\n\np,q,fast\n", 3, "`fast` is not a rate");
}
