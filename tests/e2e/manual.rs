//! The experiments that the README and the docs show.

use std::fs;

use crate::lab::{Lab, in_repository};
use crate::turns::calm;

pub fn yaml_blocks(page: &str) -> Vec<&str> {
    blocks(page, "```yaml\n")
}

fn blocks<'a>(page: &'a str, opening: &str) -> Vec<&'a str> {
    page.split(opening).skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

#[test]
fn every_command_of_the_tutorial_works() {
    let (_calm, lab) = (calm(), Lab::new());
    let page = fs::read_to_string(in_repository("docs/tutorial.md")).unwrap();
    let said =
        lab.sh(&format!("PATH=$(dirname $VINI):$PATH\n{}", blocks(&page, "```sh\n").concat())).ok();
    for words in [
        "3 of 3 expectations held",
        "first: add node d",
        "protocol ospf",
        "bulk.mean_throughput_bps",
    ] {
        assert!(said.contains(words), "`{words}` is not in:\n{said}");
    }
    lab.assert_all_gone();
}

#[test]
fn every_example_in_the_docs_is_a_valid_experiment() {
    let pages = fs::read_dir(in_repository("docs")).unwrap().map(|page| page.unwrap().path());
    let pages = pages.filter(|page| page.extension().is_some_and(|it| it == "md"));
    let pages = Vec::from_iter(pages.map(|page| fs::read_to_string(page).unwrap()));
    let blocks = Vec::from_iter(pages.iter().flat_map(|page| yaml_blocks(page)));
    assert!(!blocks.is_empty());
    // The API server is the judge of resources.
    for block in blocks.into_iter().filter(|block| !block.starts_with("apiVersion:")) {
        let lab = Lab::with(block);
        for source in ["README.md", "experiments"] {
            std::os::unix::fs::symlink(in_repository(source), lab.path(source)).unwrap();
        }
        lab.write("updates.gz", crate::mrt::update(0, &crate::mrt::prefixes(1), &[1]));
        lab.write("backbone.gml", r#"graph [ node [ id "Bern" ] node [ id "Basel" ] edge [ source "Bern" target "Basel" delay "1ms" ] ]"#);
        lab.write("c.conf", "router ospf\n");
        lab.sh("$VINI ron key ron.key; $VINI lmap key lmap.key; $VINI radar key radar.key").ok();
        let command = match block.lines().next() {
            Some("# multiplexer.yaml") => "multiplexer check",
            Some("# sites.yaml") => "ron --check",
            Some("# office.yaml") => "lmap --check",
            Some("# routers.yaml") => "radar --check",
            _ => "check",
        };
        assert_eq!(lab.vini(&format!("{command} test.yaml")).exits(0).err, "");
    }
}

#[test]
fn the_readmes_experiment_passes() {
    let _calm = calm();
    let lab = Lab::with(yaml_blocks(&fs::read_to_string(in_repository("README.md")).unwrap())[0]);
    assert!(lab.vini("run test.yaml").ok().contains("2 of 2 expectations held"));
}
