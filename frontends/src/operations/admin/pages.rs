//! What is built into the program and the same for every server: the console's files, and the API's description.

use std::sync::LazyLock;

use axum::Json;
use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use serde_json::Value;

macro_rules! console_files {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("console/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = console_files![
    "style.css",
    "icon.svg",
    "main.js",
    "api.js",
    "dom.js",
    "words.js",
    "chart.js",
    "overview.js",
    "search.js",
    "activity.js",
    "files.js"
];

static OPENAPI: LazyLock<Value> = LazyLock::new(|| {
    let mut document: Value = toml::from_str(include_str!("openapi.toml")).expect("a test has read it");
    document["info"]["version"] = env!("CARGO_PKG_VERSION").into();
    document
});

pub async fn console() -> Html<&'static str> {
    Html(include_str!("console/index.html"))
}

pub async fn console_file(Path(name): Path<String>) -> Response {
    let media_type = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    match FILES.iter().find(|(known, _)| *known == name) {
        Some(&(_, text)) => ([(header::CONTENT_TYPE, media_type)], text).into_response(),
        None => StatusCode::NOT_FOUND.into_response(),
    }
}

pub async fn openapi() -> Json<&'static Value> {
    Json(&OPENAPI)
}
