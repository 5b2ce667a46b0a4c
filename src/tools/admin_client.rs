//! Requests to the admin listener.

use std::env;
use std::io::{BufReader, Read};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use dialbook_frontends::bulk::Options;
use dialbook_frontends::operations::admin;
use dialbook_frontends::operations::admin::Progress;
use serde_json::Value;
use ureq::http::{HeaderValue, Request, Response, header};
use ureq::middleware::{Middleware, MiddlewareNext};
use ureq::{Agent, Body, SendBody};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Server {
    /// The server's admin listener
    #[arg(long = "server", value_name = "HOST:PORT", default_value_t = format!("127.0.0.1:{}", admin::LISTENER.default_port))]
    address: String,
    /// The admin listener's token [default: the environment's DIALBOOK_TOKEN]
    #[arg(long)]
    token: Option<String>,
    #[command(flatten)]
    tls: super::tls::Options,
}

pub struct AdminClient {
    scheme: &'static str,
    address: String,
    agent: Agent,
}

impl AdminClient {
    pub fn new(Server { address, token, tls }: &Server) -> Result<Self> {
        // Subscribers' data goes to the named server only, whatever proxy the environment names.
        let config = Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let (scheme, config) = match tls.for_http()? {
            Some(tls) => ("https", config.tls_config(tls)),
            None => ("http", config),
        };
        // A write lock goes with the connection that took it, so that is never given up for its age.
        let config = config.timeout_connect(Some(CONNECT_TIMEOUT)).max_idle_age(Duration::MAX);
        let token = token.clone().or_else(|| env::var("DIALBOOK_TOKEN").ok().filter(|token| !token.is_empty()));
        let config = match token {
            Some(token) => config.middleware(authorize(&token)?),
            None => config,
        };
        Ok(Self { scheme, address: address.clone(), agent: config.build().into() })
    }

    pub fn get(&self, path: &str, query: &[(&str, String)]) -> Result<impl Read + use<>> {
        self.body_of(self.agent.get(self.url(path)).query_pairs(query.iter().cloned()).call())
    }

    /// The answer, or the error if the server has no such thing.
    pub fn get_json(&self, path: &str) -> Result<Value> {
        let body: Box<dyn Read> = match self.agent.get(self.url(path)).call() {
            Ok(response) if response.status() == 404 => Box::new(response.into_body().into_reader()),
            response => Box::new(self.body_of(response)?),
        };
        serde_json::from_reader(BufReader::new(body)).with_context(|| format!("{} is not dialbook's", self.address))
    }

    /// A job only shows what goes on, so the work does not depend on it.
    pub fn tell(&self, progress: &Progress) {
        let request = self.agent.put(self.url("/v1/import/progress")).content_type("application/json");
        _ = self.body_of(request.send(serde_json::to_vec(progress).unwrap_or_default()));
    }

    pub fn post(&self, path: &str, query: &[(&str, String)], body: &[u8]) -> Result<impl Read + use<>> {
        self.body_of(self.agent.post(self.url(path)).query_pairs(query.iter().cloned()).send(body))
    }

    pub fn post_json(&self, path: &str, body: &serde_json::Value) -> Result<impl Read + use<>> {
        self.body_of(self.agent.post(self.url(path)).content_type("application/json").send(body.to_string()))
    }

    pub fn delete(&self, path: &str) -> Result<impl Read + use<>> {
        self.body_of(self.agent.delete(self.url(path)).call())
    }

    /// Waits for the write lock of the format's registry. It is held for as long as the connection lasts.
    pub fn lock_if_blocking(&self, options: &Options) -> Result<()> {
        if options.blocking { self.post("/v1/lock", &options.query(), b"").map(drop) } else { Ok(()) }
    }

    /// Exiting would free the lock too, but perhaps not before whatever runs next has asked for it. If this fails, the
    /// connection has gone, and the lock with it.
    pub fn unlock_if_blocking(&self, options: &Options) {
        if options.blocking {
            _ = self.agent.delete(self.url("/v1/lock")).call();
        }
    }

    fn url(&self, path: &str) -> String {
        format!("{}://{}{path}", self.scheme, self.address)
    }

    fn body_of(&self, response: Result<Response<Body>, ureq::Error>) -> Result<impl Read + use<>> {
        let address = &self.address;
        let mut response = response.map_err(|error| {
            let cause = if let ureq::Error::Io(cause) = &error { cause.to_string() } else { error.to_string() };
            anyhow!("no answer from an admin listener at {address}: {cause}")
        })?;
        if !response.status().is_success() {
            let reason = response.body_mut().read_to_string().unwrap_or_default();
            let sentence =
                serde_json::from_str(&reason).ok().and_then(|it: Value| it["error"].as_str().map(Into::into));
            let reason = sentence.unwrap_or(reason);
            let advice = if response.status() == 401 { "; give --token or set DIALBOOK_TOKEN" } else { "" };
            bail!("{address} answered {}: {}{advice}", response.status(), reason.trim().escape_debug());
        }
        Ok(response.into_body().into_reader())
    }
}

fn authorize(token: &str) -> Result<impl Middleware + use<>> {
    let value = HeaderValue::try_from(format!("Bearer {}", token.trim())).context("the token is not printable text")?;
    Ok(move |mut request: Request<SendBody<'_>>, next: MiddlewareNext<'_>| {
        request.headers_mut().insert(header::AUTHORIZATION, value.clone());
        next.handle(request)
    })
}
