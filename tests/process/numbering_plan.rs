//! A numbering plan, imported as nested blocks, routes each number by its longest prefix.

use std::collections::BTreeMap;
use std::iter;

use fastrand::Rng;

use crate::support::Site;
use crate::support::pdbi::{NOT_FOUND, field, rc};

const NUMBER_LENGTH: usize = 12;
const CARRIERS: u16 = 40;

/// The carrier of each prefix.
struct Plan(BTreeMap<String, u16>);

impl Plan {
    /// Short prefixes, and up to three generations of exceptions inside them.
    fn random(rng: &mut Rng) -> Self {
        let mut plan = Self(BTreeMap::new());
        let mut generation: Vec<_> = (0..150).map(|_| rng.u16(2000..9000).to_string()).collect();
        for _ in 0..4 {
            for prefix in &generation {
                // A block that says the same as the one around it is refused.
                let around = plan.carrier_of(&prefix[..prefix.len() - 1]).unwrap_or(0);
                plan.0.insert(prefix.clone(), (around + rng.u16(1..CARRIERS)) % CARRIERS);
            }
            let exceptions =
                |prefix: &String| (0..rng.u8(..4)).map(|_| format!("{prefix}{}", rng.digit(10))).collect::<Vec<_>>();
            generation = generation.iter().flat_map(exceptions).collect();
        }
        plan
    }

    fn carrier_of(&self, number: &str) -> Option<u16> {
        (1..=number.len()).rev().find_map(|length| self.0.get(&number[..length]).copied())
    }

    /// A block for each prefix. In sorted order, each comes after the ones around it.
    fn to_pdbi(&self) -> String {
        let block = |(prefix, carrier): (&String, _)| {
            format!("ent_sub(bdn {}, edn {}, rn d{carrier})\n", complete(prefix, || '0'), complete(prefix, || '9'))
        };
        self.0.iter().map(block).collect()
    }
}

fn complete(prefix: &str, digit: impl FnMut() -> char) -> String {
    prefix.chars().chain(iter::repeat_with(digit)).take(NUMBER_LENGTH).collect()
}

/// Both ends of the prefix's block, the numbers just outside it, and one somewhere inside.
fn probes(prefix: &str, rng: &mut Rng) -> [String; 5] {
    let [first, last] = ['0', '9'].map(|digit| complete(prefix, || digit).parse::<u64>().unwrap());
    [first - 1, first, rng.u64(first..last), last, last + 1].map(|number| number.to_string())
}

#[test]
fn after_a_kill_every_number_gives_the_carrier_of_its_longest_prefix() {
    let mut rng = Rng::with_seed(1);
    let plan = Plan::random(&mut rng);
    let site = Site::new();
    let mut server = site.start(4);
    let (outcome, log) = server.import(&site.write("plan.pdbi", plan.to_pdbi()), &[]);
    assert_eq!(outcome.code, Some(0), "{log}");
    server.kill();

    let numbers: Vec<_> = plan.0.keys().flat_map(|prefix| probes(prefix, &mut rng)).collect();
    let lookups: Vec<_> = numbers.iter().map(|number| format!("rtrv_sub(dn {number})")).collect();
    let assert_routes = |replies: Vec<String>| {
        for (number, reply) in numbers.iter().zip(replies) {
            match plan.carrier_of(number) {
                Some(carrier) => assert_eq!(field(&reply, "rn"), Some(&*format!("d{carrier}")), "{number}: {reply}"),
                None => assert_eq!(rc(&reply), NOT_FOUND, "{number}: {reply}"),
            }
        }
    };

    let from_the_log = site.start(3);
    assert_routes(from_the_log.client().pipeline(&lookups));
    from_the_log.stop();
    let from_a_checkpoint = site.start(1);
    assert_routes(from_a_checkpoint.client().pipeline(&lookups));
}
