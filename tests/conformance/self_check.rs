//! Transcripts that are wrong on purpose, to show that the runner can fail, and fails at the right line.

use libtest_mimic::{Failed, Trial};

use crate::{case, player};

const OPENING: &str = "=== wrong\n! open epap-pdbi\n> connect(txnmode single)\n< rsp (rc 0, ...)\n";

/// What is wrong, and the steps that follow [`OPENING`]. The last line is the one at fault.
const WRONG: &[(&str, &str)] = &[
    ("another reply", "> status()\n< rsp (rc 1002)"),
    ("another reply in a later round", "! repeat 1 2\n> ent_sub(dn 5550{n})\n< rsp (rc 0, data (dblevel 1))"),
    ("a missing reply", "> disconnect()\n< rsp (rc 0)\n< rsp (rc 0)"),
    ("a reply instead of silence", "> status()\n! silent 30"),
    ("a reply instead of a close", "> status()\n! closed"),
    ("a connection from before a restart", "! restart\n> status()"),
    ("another exit status", "! import 1 empty.pdbi"),
    ("another export", "! export --format pdbi\n< ent_sub(dn 55501)"),
    ("an unknown step", "! reboot"),
    ("an unknown kind", "! open telex"),
];

pub fn trials() -> impl Iterator<Item = Trial> {
    WRONG.iter().map(|&(what, steps)| Trial::test(format!("runner::{what} fails a case"), move || fails_last(steps)))
}

fn fails_last(steps: &str) -> Result<(), Failed> {
    let text = format!("{OPENING}{steps}");
    match case::parse(&text).and_then(|cases| player::play(&cases[0], 1)) {
        Ok(()) => Err("the case passed".into()),
        Err(fault) if fault.line == text.lines().count() => Ok(()),
        Err(fault) => Err(format!("the case failed too early, at line {fault}").into()),
    }
}
