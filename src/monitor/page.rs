//! The one self-contained page.

use super::view::View;

const TEMPLATE: &str = include_str!("page/index.html");
const STYLE: &str = include_str!("page/style.css");
/// Each imports only from those before it, and on one line.
const MODULES: [&str; 7] = [
    include_str!("page/units.js"),
    include_str!("page/plot.js"),
    include_str!("page/conditions.js"),
    include_str!("page/signal.js"),
    include_str!("page/history.js"),
    include_str!("page/text.js"),
    include_str!("page/page.js"),
];

/// The page, with its style, its script and `view` inside.
pub(crate) fn html(view: &View) -> String {
    let lines = MODULES
        .iter()
        .flat_map(|module| module.split_inclusive('\n'));
    let script: String = lines.filter(|line| !line.starts_with("import ")).collect();
    // The view goes in last, so that nothing in it is taken for a placeholder.
    TEMPLATE
        .replace("/*STYLE*/", STYLE)
        .replace("/*SCRIPT*/", &script)
        .replace("\"VIEW\"", &json(view))
}

/// Without a `<`, no file name or payload can close the element that holds it.
pub(super) fn json(view: &View) -> String {
    let json = serde_json::to_string(view).expect("a view has only string keys");
    json.replace('<', "\\u003c")
}
