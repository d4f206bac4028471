//! Classic BPF, as tcpdump compiles its filters to it (McCanne and Jacobson, 1993).

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Instruction {
    pub code: u16,
    /// How many instructions a jump skips if its test holds, and if not.
    pub jumps: [u8; 2],
    pub k: u32,
}

/// As in Linux, a load beyond the frame or a division by zero rejects it. Jumps lead only forwards,
/// so every program ends.
pub(super) fn accepts(program: &[Instruction], frame: &[u8]) -> bool {
    program.is_empty() || run(program, frame).is_some_and(|len| len > 0)
}

fn run(program: &[Instruction], frame: &[u8]) -> Option<u32> {
    let (mut a, mut x, mut memory, mut next) = (0u32, 0u32, [0u32; 16], 0usize);
    loop {
        let &Instruction { code, jumps, k } = program.get(next)?;
        next += 1;
        let (operand, at) = (if code & 0x08 == 0 { k } else { x }, k as usize);
        let load = |at: usize| {
            let len = *[4, 2, 1].get(usize::from(code >> 3 & 3))?;
            let bytes = frame.get(at..)?.get(..len)?;
            Some(bytes.iter().fold(0, |word, &byte| word << 8 | u32::from(byte)))
        };
        let loaded = || match code & 0xe0 {
            0x00 => Some(k),
            0x20 => load(at),
            0x40 => load(at.checked_add(x as usize)?),
            0x60 => memory.get(at).copied(),
            0x80 => Some(frame.len() as u32),
            0xa0 => Some(4 * u32::from(frame.get(at)? & 0x0f)),
            _ => None,
        };
        match code & 0x07 {
            0 => a = loaded()?,
            1 => x = loaded()?,
            2 => *memory.get_mut(at)? = a,
            3 => *memory.get_mut(at)? = x,
            4 => a = compute(code & 0xf0, a, operand)?,
            5 if code & 0xf0 == 0 => next = next.checked_add(at)?,
            5 => next += usize::from(jumps[usize::from(!compare(code & 0xf0, a, operand)?)]),
            6 => return Some(if code & 0x18 == 0x10 { a } else { k }),
            _ if code & 0x80 == 0 => x = a,
            _ => a = x,
        }
    }
}

fn compute(operation: u16, a: u32, operand: u32) -> Option<u32> {
    match operation {
        0x00 => Some(a.wrapping_add(operand)),
        0x10 => Some(a.wrapping_sub(operand)),
        0x20 => Some(a.wrapping_mul(operand)),
        0x30 => a.checked_div(operand),
        0x40 => Some(a | operand),
        0x50 => Some(a & operand),
        0x60 => Some(a.checked_shl(operand).unwrap_or(0)),
        0x70 => Some(a.checked_shr(operand).unwrap_or(0)),
        0x80 => Some(a.wrapping_neg()),
        0x90 => a.checked_rem(operand),
        0xa0 => Some(a ^ operand),
        _ => None,
    }
}

fn compare(test: u16, a: u32, operand: u32) -> Option<bool> {
    match test {
        0x10 => Some(a == operand),
        0x20 => Some(a > operand),
        0x30 => Some(a >= operand),
        0x40 => Some(a & operand != 0),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_program_ends_on_any_frame_and_one_that_runs_off_its_end_rejects(
            program in prop::collection::vec((0..256u16, [0..3u8, 0..3u8], 0..40u32), 1..20),
            frame in prop::collection::vec(any::<u8>(), 0..40),
        ) {
            let without_returns = program.into_iter().map(|(code, jumps, k)| {
                Instruction { code: if code & 7 == 6 { code + 1 } else { code }, jumps, k }
            });
            prop_assert!(!accepts(&Vec::from_iter(without_returns), &frame));
        }
    }
}
