//! A bar chart of how many times better than its peers dialbook is.

use std::fmt;

use super::Row;

const WIDTH: f64 = 820.0;
const BARS_LEFT: f64 = 340.0;
const BARS_WIDTH: f64 = 350.0;
const BARS_TOP: f64 = 48.0;
const ROW_HEIGHT: f64 = 26.0;
const FOOTER_HEIGHT: f64 = 32.0;

/// Bars start at parity, on a logarithmic scale: on a linear one, a single ratio of 40 would flatten all the rest.
pub struct Chart<'a> {
    rows: Vec<&'a Row>,
    /// The ends of the axis, as powers of two.
    lowest: i32,
    highest: i32,
}

impl<'a> Chart<'a> {
    pub fn new(rows: &'a [Row]) -> Self {
        let rows: Vec<_> = rows.iter().filter(|row| row.goal.has_peer()).collect();
        let powers = rows.iter().map(|row| row.ratio().log2());
        let lowest = powers.clone().fold(0.0, f64::min).floor() as i32;
        let highest = powers.fold(1.0, f64::max).ceil() as i32;
        Self { rows, lowest, highest }
    }

    fn x(&self, ratio: f64) -> f64 {
        (BARS_LEFT + BARS_WIDTH * (ratio.log2() - f64::from(self.lowest)) / f64::from(self.highest - self.lowest))
            .round()
    }

    fn bottom(&self) -> f64 {
        BARS_TOP + ROW_HEIGHT * self.rows.len() as f64
    }

    fn gridline(&self, f: &mut fmt::Formatter, power: i32) -> fmt::Result {
        let (x, bottom) = (self.x(2_f64.powi(power)), self.bottom());
        let colour = if power == 0 { "#57606a" } else { "#e4e8ec" };
        let label = if power < 0 { format!("1/{}", 2_f64.powi(-power)) } else { format!("{}×", 2_f64.powi(power)) };
        writeln!(f, r#"<path d="M{x} {BARS_TOP}V{bottom}" stroke="{colour}"/>"#)?;
        writeln!(f, r##"<text x="{x}" y="{}" text-anchor="middle" fill="#57606a">{label}</text>"##, bottom + 18.0)
    }

    fn bar(&self, f: &mut fmt::Formatter, top: f64, row: &Row) -> fmt::Result {
        let (ratio, baseline) = (row.ratio(), top + 17.0);
        let (left, right) = (self.x(ratio.min(1.0)), self.x(ratio.max(1.0)));
        let colour = if ratio >= 1.0 { "#2f6fb3" } else { "#c4552d" };
        writeln!(f, r#"<text x="{}" y="{baseline}" text-anchor="end">{}</text>"#, BARS_LEFT - 12.0, row.measure)?;
        writeln!(f, r#"<rect x="{left}" y="{}" width="{}" height="16" fill="{colour}"/>"#, top + 5.0, right - left)?;
        writeln!(f, r#"<text x="{}" y="{baseline}">{ratio:.1}× {}</text>"#, right + 6.0, row.against)
    }
}

impl fmt::Display for Chart<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let height = self.bottom() + FOOTER_HEIGHT;
        write!(f, r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" "#)?;
        writeln!(f, r##"font-family="sans-serif" font-size="13" fill="#1f2328">"##)?;
        // A background of its own keeps the chart legible on a dark page.
        writeln!(f, r##"<rect width="{WIDTH}" height="{height}" rx="6" fill="#fff"/>"##)?;
        let title = "How many times faster or smaller dialbook is (logarithmic scale)";
        writeln!(f, r#"<text x="{}" y="28" text-anchor="middle" font-weight="bold">{title}</text>"#, WIDTH / 2.0)?;
        for power in self.lowest..=self.highest {
            self.gridline(f, power)?;
        }
        for (place, row) in self.rows.iter().enumerate() {
            self.bar(f, BARS_TOP + ROW_HEIGHT * place as f64, row)?;
        }
        writeln!(f, "</svg>")
    }
}
