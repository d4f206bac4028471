//! `vini`: runs network experiments from one YAML file.

fn main() {
    vini::main();
}
