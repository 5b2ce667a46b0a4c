//! A chart of how many times better than the other servers dialbook is: a line for each measure, a dot for each server.

use std::collections::BTreeSet;
use std::fmt;

use super::Comparison;
use crate::contender::Contender;

const WIDTH: f64 = 900.0;
const PLOT_LEFT: f64 = 420.0;
const PLOT_WIDTH: f64 = 450.0;
const PLOT_TOP: f64 = 72.0;
const ROW_HEIGHT: f64 = 22.0;
const FOOTER_HEIGHT: f64 = 32.0;
const LEGEND_STEP: f64 = 110.0;

/// The scale is logarithmic: on a linear one, a single ratio of 40 would flatten all the rest.
pub struct Chart<'a> {
    rows: Vec<&'a Comparison>,
    /// The ends of the axis, as powers of two.
    lowest: i32,
    highest: i32,
}

impl<'a> Chart<'a> {
    pub fn new(rows: &'a [Comparison]) -> Self {
        let rows: Vec<_> = rows.iter().filter(|row| dots(row).next().is_some()).collect();
        let powers: Vec<_> = rows.iter().flat_map(|row| dots(row)).map(|(_, ratio)| ratio.log2()).collect();
        let lowest = powers.iter().copied().fold(0.0, f64::min).floor() as i32;
        let highest = powers.iter().copied().fold(1.0, f64::max).ceil() as i32;
        Self { rows, lowest, highest }
    }

    fn x(&self, ratio: f64) -> f64 {
        (PLOT_LEFT + PLOT_WIDTH * (ratio.log2() - f64::from(self.lowest)) / f64::from(self.highest - self.lowest))
            .round()
    }

    fn bottom(&self) -> f64 {
        PLOT_TOP + ROW_HEIGHT * self.rows.len() as f64
    }

    fn legend(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let others: BTreeSet<_> = self.rows.iter().flat_map(|row| dots(row)).map(|(other, _)| other).collect();
        let left = (WIDTH - LEGEND_STEP * others.len() as f64) / 2.0 + 20.0;
        for (place, other) in others.into_iter().enumerate() {
            let x = left + LEGEND_STEP * place as f64;
            writeln!(
                f,
                r#"<circle cx="{x}" cy="50" r="5" {}/><text x="{}" y="54">{other}</text>"#,
                paint(other),
                x + 10.0
            )?;
        }
        Ok(())
    }

    fn gridline(&self, f: &mut fmt::Formatter, power: i32) -> fmt::Result {
        let (x, bottom) = (self.x(2_f64.powi(power)), self.bottom());
        let colour = if power == 0 { "#57606a" } else { "#e4e8ec" };
        let label = if power < 0 { format!("1/{}", 2_f64.powi(-power)) } else { format!("{}×", 2_f64.powi(power)) };
        writeln!(f, r#"<path d="M{x} {PLOT_TOP}V{bottom}" stroke="{colour}"/>"#)?;
        writeln!(f, r##"<text x="{x}" y="{}" text-anchor="middle" fill="#57606a">{label}</text>"##, bottom + 18.0)
    }

    fn line(&self, f: &mut fmt::Formatter, y: f64, row: &Comparison) -> fmt::Result {
        writeln!(f, r#"<text x="{}" y="{}" text-anchor="end">{}</text>"#, PLOT_LEFT - 14.0, y + 4.0, row.measure)?;
        writeln!(f, r##"<path d="M{PLOT_LEFT} {y}h{PLOT_WIDTH}" stroke="#e4e8ec"/>"##)?;
        for (other, ratio) in dots(row) {
            let (x, paint) = (self.x(ratio), paint(other));
            writeln!(f, r#"<circle cx="{x}" cy="{y}" r="5" {paint}><title>{ratio:.1}× {other}</title></circle>"#)?;
        }
        Ok(())
    }
}

/// A run too short for the clock's ticks can give a ratio that has no place on the scale.
fn dots(row: &Comparison) -> impl Iterator<Item = (Contender, f64)> {
    row.advantages().filter(|(_, ratio)| ratio.is_normal())
}

fn paint(other: Contender) -> &'static str {
    match other {
        Contender::ThisBuild | Contender::Released => r##"fill="#8c959f""##,
        Contender::Floor => r##"fill="none" stroke="#1f2328" stroke-width="1.5""##,
        Contender::Valkey => r##"fill="#0072b2""##,
        Contender::Redis => r##"fill="#d55e00" fill-opacity=".8""##,
        Contender::Postgres => r##"fill="#009e73""##,
        Contender::Knot => r##"fill="#cc79a7""##,
    }
}

impl fmt::Display for Chart<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let height = self.bottom() + FOOTER_HEIGHT;
        write!(f, r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" "#)?;
        writeln!(f, r##"font-family="sans-serif" font-size="12" fill="#1f2328">"##)?;
        // A background of its own keeps the chart legible on a dark page.
        writeln!(f, r##"<rect width="{WIDTH}" height="{height}" rx="6" fill="#fff"/>"##)?;
        let title = "How many times faster or smaller dialbook is than each (logarithmic scale)";
        writeln!(f, r#"<text x="{}" y="28" text-anchor="middle" font-weight="bold">{title}</text>"#, WIDTH / 2.0)?;
        self.legend(f)?;
        for power in self.lowest..=self.highest {
            self.gridline(f, power)?;
        }
        for (place, row) in self.rows.iter().enumerate() {
            self.line(f, PLOT_TOP + ROW_HEIGHT * (place as f64 + 0.5), row)?;
        }
        writeln!(f, "</svg>")
    }
}
