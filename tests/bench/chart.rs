//! Draws the spaced medians of the oldest JDK measured as an SVG with a logarithmic axis.

use crate::report::{Row, millis};

const LEFT: f64 = 290.0;
const DECADE: f64 = 130.0;
const STEP: usize = 19;

pub fn draw(rows: &[Row]) -> String {
    let Some(jdk) = rows.first().map(|row| row.jdk) else { return String::new() };
    let position = |time: f64| LEFT + time.max(1.0).log10() * DECADE;
    let (mut marks, mut y, mut program) = (String::new(), 36, "");
    for row in rows.iter().filter(|row| row.jdk == jdk && !row.way.contains("unseen")) {
        y += STEP;
        if row.program != program {
            (program, y) = (row.program, y + STEP / 2);
            marks += &format!("<text x='10' y='{y}' font-weight='bold'>{program}</text>\n");
        }
        let (x, middle) = (position(row.spaced.median()), y - 4);
        let colour = if row.way.starts_with("--fork") { "#0b6bcb" } else { "#8a8f98" };
        marks += &format!("<text x='{}' y='{y}' text-anchor='end'>{}</text>", LEFT - 10.0, row.way);
        marks += &format!(
            "<path d='M{LEFT} {middle}H{x:.0}' stroke='#d5d8dd'/><circle cx='{x:.0}' cy='{middle}' r='5' fill='{colour}'/>"
        );
        marks += &format!("<text x='{:.0}' y='{y}'>{}</text>\n", x + 9.0, millis(row.spaced.median()));
    }
    let tick = |time: f64| {
        let x = position(time);
        format!(
            "<path d='M{x} 42V{}' stroke='#eceef1'/><text x='{x}' y='{}' text-anchor='middle'>{time} ms</text>\n",
            y + 8,
            y + 24
        )
    };
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='780' height='{}' font-family='sans-serif' font-size='13'>\n\
         <rect width='100%' height='100%' fill='white'/>\n\
         <text x='10' y='24' font-size='15'>Median time of a whole run on JDK {jdk}, logarithmic</text>\n{}{marks}</svg>\n",
        y + 36,
        [1.0, 10.0, 100.0, 1000.0].map(tick).concat(),
    )
}
