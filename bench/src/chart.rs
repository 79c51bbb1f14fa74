//! The q-errors as an SVG: for each estimator, a line from the median to the 99th percentile.

use crate::accuracy::Score;
use crate::figures::percentile;
use crate::report::figure;

const LEFT: f64 = 130.0;
const TOP: f64 = 70.0;
const DECADE: f64 = 170.0;
const DECADES: i32 = 3;
const ROW: f64 = 22.0;
/// Our models, the planner, and published systems.
const COLOURS: [(&str, &str); 3] = [("#0b6bcb", "pg_cardest"), ("#c2410c", "PostgreSQL"), ("#6b7280", "published")];

pub fn draw(name: &str, queries: usize, scores: &[Score]) -> String {
    let mut scores: Vec<&Score> = scores.iter().collect();
    scores.sort_by(|a, b| percentile(&a.errors, 0.95).total_cmp(&percentile(&b.errors, 0.95)));
    let x = |error: f64| LEFT + DECADE * error.log10().min(DECADES.into());
    let (width, bottom) = (x(f64::INFINITY) + 60.0, TOP + ROW * scores.len() as f64);
    let text = |x: f64, y: f64, anchor: &str, colour: &str, words: &str| {
        format!(
            r#"<text x="{x:.0}" y="{y:.0}" text-anchor="{anchor}" fill="{colour}">{}</text>"#,
            words.replace('&', "&amp;").replace('<', "&lt;")
        )
    };
    let line = |from: (f64, f64), to: (f64, f64), colour: &str, thickness: u32| {
        format!(
            r#"<path d="M{:.0} {:.0}L{:.0} {:.0}" stroke="{colour}" stroke-width="{thickness}" stroke-linecap="round"/>"#,
            from.0, from.1, to.0, to.1
        )
    };
    let mut parts = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{}" font-family="sans-serif" font-size="13">"#,
            bottom + 30.0
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned(),
        text(
            10.0,
            22.0,
            "start",
            "black",
            &format!(
                "Q-error on the {queries} queries of {name}; 1 is exact. Thick: median to p95. Thin: to p99. Cut at 1000."
            ),
        ),
        text(width - 10.0, TOP - 8.0, "end", "black", "p95"),
    ];
    parts.extend(
        COLOURS
            .iter()
            .zip(0..)
            .map(|((colour, who), place)| text(LEFT + 110.0 * f64::from(place), 46.0, "start", colour, who)),
    );
    for error in (0..=DECADES).map(|decade| 10f64.powi(decade)) {
        parts.push(line((x(error), TOP - 6.0), (x(error), bottom), "#ddd", 1));
        parts.push(text(x(error), bottom + 18.0, "middle", "black", &error.to_string()));
    }
    for (place, score) in scores.iter().enumerate() {
        let (y, colour) = (
            TOP + ROW * (place as f64 + 0.4),
            COLOURS[if score.time.is_none() { 2 } else { usize::from(score.name == "planner") }].0,
        );
        let [median, p95, p99] = [0.5, 0.95, 0.99].map(|share| percentile(&score.errors, share));
        parts.extend([
            text(LEFT - 12.0, y + 4.0, "end", colour, &score.name),
            line((x(median), y), (x(p95), y), colour, 8),
            line((x(p95), y), (x(p99), y), colour, 2),
            text(width - 10.0, y + 4.0, "end", colour, &figure(p95)),
        ]);
    }
    parts.join("\n") + "\n</svg>\n"
}
