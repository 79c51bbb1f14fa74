//! Prints Markdown.

pub fn heading(text: &str) {
    println!("## {text}\n");
}

pub fn table(headings: &[impl AsRef<str>], rows: Vec<Vec<String>>) {
    let headings: Vec<String> = headings.iter().map(|heading| heading.as_ref().to_owned()).collect();
    let width =
        |column: usize| rows.iter().chain([&headings]).map(|row| row[column].chars().count()).max().unwrap_or(0).max(3);
    let widths: Vec<usize> = (0..headings.len()).map(width).collect();
    let rule = widths.iter().map(|&width| "-".repeat(width)).collect();
    for row in [&headings, &rule].into_iter().chain(&rows) {
        println!(
            "| {} |",
            row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}")).collect::<Vec<_>>().join(" | ")
        );
    }
    println!();
}

/// About three significant digits.
pub fn figure(value: f64) -> String {
    match value {
        _ if value < 10.0 => format!("{value:.2}"),
        _ if value < 100.0 => format!("{value:.1}"),
        _ => format!("{value:.0}"),
    }
}
