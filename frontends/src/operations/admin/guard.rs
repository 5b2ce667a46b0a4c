//! Who may use the listener.
//!
//! A browser on an allowed address would carry requests for any page that it shows. So a request must either come from
//! no page or from our own. A page can also pass for our own by pointing its host name at this machine. It does not
//! know the token, and can't get past TLS; where there is neither, only names that it cannot own are served.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::header::{self, HeaderMap, HeaderValue};
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::Settings;
use super::routes::ApiError;
use crate::admission::Client;
use crate::base::Live;
use crate::transport::{ConnectionInfo, ListenerHandle};

/// They tell nothing of the data, and are for those who can't show a token: probes, and a browser that has yet to ask.
const OPEN_PATHS: [&str; 5] = ["/", "/healthz", "/readyz", "/active", "/openapi.json"];
const CONSOLE_FILES: &str = "/console/";

const HEADERS: [(&str, &str); 5] = [
    ("content-security-policy", "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

#[derive(Clone)]
pub struct Guard {
    pub listener: ListenerHandle,
    pub settings: Live<Settings>,
}

/// Gives the route its [`Client`], with the access that it has now.
pub async fn guard(
    State(guard): State<Guard>,
    Extension(connection): Extension<Arc<ConnectionInfo>>,
    mut request: Request,
    next: Next,
) -> Response {
    let (arrival, client) = (Instant::now(), Client { access: connection.access(), ..connection.client });
    request.extensions_mut().insert(client);
    let mut response = match guard.check(&request, client) {
        Ok(()) => next.run(request).await,
        Err(error) => error.into_response(),
    };
    let challenge = (response.status() == StatusCode::UNAUTHORIZED).then_some(("www-authenticate", "Bearer"));
    for (name, value) in HEADERS.into_iter().chain(challenge) {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    let is_success = response.status().is_success();
    guard.listener.connection_table.meter.counters(0).record(
        is_success.into(),
        (!is_success).into(),
        arrival.elapsed(),
    );
    connection.note_requests(1);
    connection.note_served(arrival);
    response
}

impl Guard {
    fn check(&self, request: &Request, client: Client) -> Result<(), ApiError> {
        let (settings, headers, path) = (self.settings.get(), request.headers(), request.uri().path());
        let forbidden = |why: &str| Err(ApiError(StatusCode::FORBIDDEN, why.into()));
        let is_link =
            path == "/" && request.method() == Method::GET && text(headers, "sec-fetch-mode") == Some("navigate");
        if !is_link && is_from_another_site(headers) {
            return forbidden("requests from other sites' web pages are refused");
        }
        if !settings.has_token() && !client.is_tls && !text(headers, "host").is_none_or(|host| self.is_own(host)) {
            return forbidden("without admin.token, this listener answers only to localhost or an IP address");
        }
        let is_open = OPEN_PATHS.contains(&path) || path.starts_with(CONSOLE_FILES);
        if is_open || !settings.has_token() || bearer(headers).is_some_and(|token| settings.is_token(token.as_bytes()))
        {
            return Ok(());
        }
        Err(ApiError(StatusCode::UNAUTHORIZED, "the admin token is missing or wrong".into()))
    }

    fn is_own(&self, authority: &str) -> bool {
        let (name, settings) = (host_of(authority), self.listener.settings.get());
        let mut names = settings.listen.as_deref().map(host_of).into_iter().chain(["localhost"]);
        name.parse::<IpAddr>().is_ok() || names.any(|own| own.eq_ignore_ascii_case(name))
    }
}

/// A header that is not text counts as an empty one, which passes no check.
fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

fn is_from_another_site(headers: &HeaderMap) -> bool {
    let is_own = |origin: &str| {
        let authority = origin.strip_prefix("http://").or(origin.strip_prefix("https://"));
        authority.zip(text(headers, "host")).is_some_and(|(origin, host)| origin.eq_ignore_ascii_case(host))
    };
    text(headers, "sec-fetch-site").is_some_and(|site| !matches!(site, "same-origin" | "none"))
        || text(headers, "origin").is_some_and(|origin| !is_own(origin))
}

fn host_of(authority: &str) -> &str {
    let without_port = authority.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok());
    without_port.map_or(authority, |(host, _)| host).trim_matches(['[', ']'])
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = text(headers, header::AUTHORIZATION.as_str())?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token.trim())
}
