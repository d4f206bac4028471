use crate::click::{Argument, Arguments, Class, Handler, values};
use crate::element::{Context, Element};
use crate::packet::Packet;
use crate::random::Random;

pub(super) const RANDOM_SAMPLE: Class = Class::new(
    "RandomSample",
    "Passes each packet with some chance, which follows the experiment's seed. The others leave by output 1.",
    make,
)
.outputs(1, 2)
.arguments(&[
    Argument::optional("P", "", "the chance to pass, from 0 to 1"),
    Argument::keyword("SAMPLE", "", "the same"),
    Argument::keyword("DROP", "", "the chance not to"),
    Argument::keyword("ACTIVE", "true", "with `false`, all pass"),
])
.handlers(&[
    Handler::setting("sampling_prob", "the chance to pass"),
    Handler::setting("drop_prob", "the chance not to"),
    Handler::setting("active", "that argument"),
    Handler::counter("drops", "the packets that did not pass"),
]);

struct RandomSample {
    chance: f64,
    is_active: bool,
    random: Random,
    drops: u64,
}

fn make(arguments: &Arguments) -> Result<Box<dyn Element>, String> {
    let given = |name| arguments.read_any(name, values::chance);
    let chances = [given("P")?, given("SAMPLE")?, given("DROP")?.map(opposite)];
    let [chance] = Vec::from_iter(chances.into_iter().flatten())[..] else {
        return Err("it needs one of P, SAMPLE and DROP".into());
    };
    let is_active = arguments.read("ACTIVE", values::flag)?;
    Ok(Box::new(RandomSample { chance, is_active, random: arguments.random(), drops: 0 }))
}

/// Rounded, so that it reads back as it was written.
fn opposite(chance: f64) -> f64 {
    ((1.0 - chance) * 1e12).round() / 1e12
}

impl Element for RandomSample {
    fn push(&mut self, _: usize, packet: Packet, cx: &mut Context) {
        self.random.start_at(cx.network.zero);
        let is_dropped = self.is_active && !self.random.happens(self.chance);
        self.drops += u64::from(is_dropped);
        cx.emit(is_dropped.into(), packet);
    }

    fn read(&self, handler: &str) -> Option<String> {
        Some(match handler {
            "sampling_prob" => self.chance.to_string(),
            "drop_prob" => opposite(self.chance).to_string(),
            "active" => self.is_active.to_string(),
            _ => self.drops.to_string(),
        })
    }

    fn write(&mut self, handler: &str, value: &str, _: &mut Context) -> Result<(), String> {
        match handler {
            "sampling_prob" => self.chance = values::chance(value)?,
            "drop_prob" => self.chance = opposite(values::chance(value)?),
            _ => self.is_active = values::flag(value)?,
        }
        Ok(())
    }
}
