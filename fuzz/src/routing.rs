//! The `routing` registry, with something for routes to name.

use dialbook_domain::routing::{RowKind, Settings};
use dialbook_engine::Draft;
use dialbook_frontends::protocols::sds::files::csv;

/// It has the destinations `a` and `b`, and the host `h`.
pub fn draft() -> Draft {
    let mut draft = crate::empty_draft();
    let lines =
        [(RowKind::Destination, "U,a,ltehss,f,r"), (RowKind::Destination, "U,b,pcrf,f"), (RowKind::Host, "U,h")];
    for (kind, line) in lines {
        let request = csv::parse(kind, line.as_bytes()).expect(line);
        draft.run(&request, &Settings::default()).expect(line);
    }
    draft
}
