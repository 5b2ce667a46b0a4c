use dialbook_index::Digits;
use proptest::prelude::*;

fn digits(text: &str) -> Digits {
    Digits::parse(text.as_bytes()).unwrap()
}

proptest! {
    #![proptest_config(crate::seeded(512))]

    #[test]
    fn digits_read_back_in_lower_case(text in "[0-9a-fA-F]{1,15}") {
        let mut written = b"dn ".to_vec();
        digits(&text).write_to(&mut written);
        prop_assert_eq!(written, format!("dn {}", text.to_lowercase()).into_bytes());
        prop_assert_eq!(digits(&text).to_string(), text.to_lowercase());
        prop_assert_eq!(Digits::from_bits(digits(&text).to_bits()), Some(digits(&text)));
    }

    #[test]
    fn digits_order_by_length_then_value(a in "[01f]{1,15}", b in "[01f]{1,15}") {
        prop_assert_eq!(digits(&a).cmp(&digits(&b)), (a.len(), &a).cmp(&(b.len(), &b)));
    }

    #[test]
    fn prefixes_behave_as_on_text(prefix in "[01]{1,3}", rest in "[01]{1,15}") {
        prop_assert_eq!(digits(&prefix).join(digits(&rest)), Digits::parse(format!("{prefix}{rest}").as_bytes()));
        let stripped = rest.strip_prefix(&prefix).and_then(|rest| Digits::parse(rest.as_bytes()));
        prop_assert_eq!(digits(&rest).strip_prefix(digits(&prefix)), stripped);
    }
}

#[test]
fn anything_else_is_refused() {
    for text in ["", "0123456789abcdef", "00000000000000000", "12g4", "+44", "1 2", "é"] {
        assert_eq!(Digits::parse(text.as_bytes()), None, "{text}");
    }
}

#[test]
fn neighbours_keep_their_length() {
    assert_eq!(digits("0300").previous(), Some(digits("02ff")));
    assert_eq!(digits("0399").next(), Some(digits("039a")));
    assert_eq!((digits("000").previous(), digits("fff").next(), Digits::MAX.next()), (None, None, None));
}
