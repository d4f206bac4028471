//! Makes whole numbers of weights, as routing protocols need them.

use super::Edge;
use super::attributes::Role;
use crate::import::{Outcome, Source};

/// OSPF's.
const MOST_SCALED: u64 = 65_535;
/// IS-IS's. Whole weights up to this are left as they are.
const MOST_WHOLE: f64 = 16_777_214.0;
/// With more, a number has come from a calculation, and no factor is exact.
const MOST_DECIMALS: usize = 9;

/// That of each edge. One that has none counts as 1.
pub(super) fn of(
    source: &Source,
    edges: &[&Edge],
    remarks: &mut Vec<String>,
) -> Outcome<Vec<Option<u64>>> {
    let data = Vec::from_iter(edges.iter().map(|edge| edge.item.get(Role::Weight)));
    let Some(first) = data.iter().flatten().next() else { return Ok(vec![None; edges.len()]) };
    let each = data.iter().zip(edges).map(|(datum, edge)| {
        let Some(datum) = datum else {
            source.note(edge.item.at, "a link without a weight counts as one of weight 1");
            return Ok(1.0);
        };
        let negative =
            || source.fault(datum.at, "this weight is negative", "a link's cost is more than 0");
        Some(datum.number(source)?).filter(|&weight| weight >= 0.0).ok_or_else(negative)
    });
    let stated = each.collect::<Outcome<Vec<f64>>>()?;
    let largest = stated.iter().copied().fold(0.0, f64::max);
    let factor = if largest <= MOST_WHOLE && stated.iter().all(|weight| weight.fract() == 0.0) {
        1.0
    } else if let Some(factor) = exact_factor(&stated) {
        remarks.push(format!(
            "Weights are {factor} times the source's, so shortest paths are the same."
        ));
        factor
    } else {
        let message = format!(
            "no factor makes all weights whole and at most {MOST_SCALED}, so they are scaled to that and rounded; paths of nearly equal weight may change places"
        );
        source.note(first.at, message);
        remarks
            .push(format!("Weights are scaled so that {largest} is {MOST_SCALED}, and rounded."));
        MOST_SCALED as f64 / largest
    };
    let each = stated.iter().zip(edges).map(|(weight, edge)| {
        let whole = (weight * factor).round() as u64;
        if whole == 0 {
            source.note(edge.item.at, "no link can have the weight 0, so this one has 1");
        }
        Some(whole.max(1))
    });
    Ok(each.collect())
}

/// The least whole factor that makes all whole, or else the least factor of any kind.
fn exact_factor(weights: &[f64]) -> Option<f64> {
    let decimals = |weight: &f64| weight.to_string().split_once('.').map_or(0, |it| it.1.len());
    let decimals = weights.iter().map(decimals).max().filter(|&most| most <= MOST_DECIMALS)?;
    let power = 10u64.pow(decimals as u32);
    let whole = Vec::from_iter(weights.iter().map(|weight| (weight * power as f64).round() as u64));
    let largest = whole.iter().copied().max().filter(|&it| it < 1 << f64::MANTISSA_DIGITS)?;
    let common = whole.into_iter().fold(0, gcd);
    let divisor =
        [gcd(common, power), common].into_iter().find(|it| largest / it <= MOST_SCALED)?;
    Some(power as f64 / divisor as f64)
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
