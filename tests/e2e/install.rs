//! What a new user starts with: the package, and the examples in the binary.

use crate::lab::{Lab, in_repository};

#[test]
fn init_writes_an_example_with_its_files_and_never_over_another() {
    let lab = Lab::new();
    assert!(lab.vini("init --list").ok().contains("The Abilene backbone"));
    assert_eq!(lab.vini("init source-routing").ok(), "source-routing.yaml\nsource-routing.click\n");
    lab.vini("check source-routing.yaml").ok();
    lab.vini("init source-routing").ok();
    lab.write("first.yaml", "mine");
    lab.vini("init").exits(2).says("another file has that name");
    assert_eq!(lab.read("first.yaml"), "mine");
    lab.vini("init abilen").exits(2).says("did you mean `abilene`?");
}

#[test]
fn bash_completes_commands_flags_and_examples_but_not_hidden_ones() {
    let lab = Lab::new();
    let complete = |words: &str| {
        let script = format!(
            ". ./c; COMP_WORDS=({words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); _vini vini ${{COMP_WORDS[-1]}} ${{COMP_WORDS[-2]}}; echo ${{COMPREPLY[@]}}"
        );
        lab.sh(&format!("$VINI completions bash > c; bash -c '{script}'")).ok()
    };
    assert_eq!([complete("vini tr"), complete("vini run --ou")], ["traces\n", "--out\n"]);
    assert_eq!(complete("vini init buf"), "bufferbloat\n");
}

#[test]
fn the_package_has_a_vini_that_runs_with_its_units_pages_and_dependencies() {
    let (lab, script) = (Lab::new(), in_repository("scripts/make-deb"));
    let control = lab
        .sh(&format!(
            "'{}' $VINI . > /dev/null; dpkg-deb -x *.deb root; dpkg-deb -f *.deb",
            script.display()
        ))
        .ok();
    assert!(control.contains("libc6 (>= ") && control.contains("bird2"), "{control}");
    assert!(
        lab.read("root/usr/lib/systemd/system/vini-agent.service").contains(" /usr/bin/vini agent")
    );
    assert!(lab.read("root/usr/share/zsh/vendor-completions/_vini").starts_with("#compdef vini"));
    let page = lab.sh("zcat root/usr/share/man/man1/vini-vpn-add.1.gz").ok();
    assert!(page.contains("SYNOPSIS\nvini vpn add [OPTIONS] <SLICE> <USER>\n.SH "), "{page}");
    assert!(page.contains("Example: vini vpn add"), "{page}");
    lab.sh("mkdir empty; cd empty; ../root/usr/bin/vini init abilene; ../root/usr/bin/vini check abilene.yaml").ok();
}
