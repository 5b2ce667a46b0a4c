//! `dialbook shell`.

use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::net::TcpStream;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use dialbook_frontends::bulk;
use dialbook_frontends::protocols::{Protocol, epap};
use rustls::StreamOwned;
use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;

use super::tls;

const HISTORY_FILE: &str = ".dialbook_history";
const SUCCESS: u32 = 0;
const MORE_SEGMENTS: u32 = 1016;

#[derive(clap::Args)]
pub struct Arguments {
    /// The server's PDBI listener
    #[arg(long, value_name = "HOST:PORT", default_value_t = format!("127.0.0.1:{}", epap::Service::LISTENER.default_port))]
    server: String,
    #[command(flatten)]
    tls: tls::Options,
    /// Such as 'rtrv_sub(dn 447700900123)'. Without any, they are read from standard input
    #[arg(value_name = "REQUEST")]
    requests: Vec<String>,
}

pub fn run(Arguments { server, tls, requests }: &Arguments) -> Result<ExitCode> {
    let mut shell = Shell::connect(server, tls).with_context(|| format!("cannot connect to {server}"))?;
    if !requests.is_empty() {
        requests.iter().try_for_each(|request| shell.ask(request.as_bytes()))?;
    } else if io::stdin().is_terminal() {
        return prompt(&mut shell).map(|()| ExitCode::SUCCESS);
    } else {
        BufReader::new(bulk::without_mark(io::stdin())).split(b'\n').try_for_each(|line| shell.ask(&line?))?;
    }
    Ok(super::answered(shell.is_any_refused))
}

fn prompt(shell: &mut Shell) -> Result<()> {
    let (mut editor, history) = (DefaultEditor::new()?, std::env::home_dir().map(|home| home.join(HISTORY_FILE)));
    // The shell works without a history file.
    history.iter().for_each(|path| _ = editor.load_history(path));
    println!("Connected in single mode. Try status() or rtrv_sub(dn 447700900123). Ctrl-D leaves.");
    loop {
        match editor.readline("dialbook> ") {
            Ok(line) if matches!(line.trim(), "exit" | "quit") => return Ok(()),
            Ok(line) => {
                editor.add_history_entry(&line)?;
                history.iter().for_each(|path| _ = editor.append_history(path));
                shell.ask(line.as_bytes())?;
            }
            Err(ReadlineError::Interrupted) => {}
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
    }
}

trait Connection: Read + Write {}

impl<T: Read + Write> Connection for T {}

struct Shell {
    connection: BufReader<Box<dyn Connection>>,
    is_any_refused: bool,
}

impl Shell {
    fn connect(address: &str, tls: &tls::Options) -> Result<Self> {
        let connection: Box<dyn Connection> = match (tls.for_stream(address)?, TcpStream::connect(address)?) {
            (Some(session), stream) => Box::new(StreamOwned::new(session, stream)),
            (None, stream) => Box::new(stream),
        };
        let mut shell = Self { connection: BufReader::new(connection), is_any_refused: false };
        // The line feed makes a listener that speaks HTTP answer, and not wait for more.
        shell.send(b"connect(txnmode single)\0\n")?;
        let (code, reply) = shell.reply()?;
        ensure!(code == SUCCESS, "it answered {reply}");
        Ok(shell)
    }

    /// Sends each request in the text, and prints its replies.
    fn ask(&mut self, text: &[u8]) -> Result<()> {
        let requests = text.split(|byte| b"\0\n\r".contains(byte)).map(<[u8]>::trim_ascii);
        for request in requests.filter(|request| !request.is_empty() && !request.starts_with(b"#")) {
            self.send(request)?;
            let mut code = MORE_SEGMENTS;
            while code == MORE_SEGMENTS {
                let reply;
                (code, reply) = self.reply()?;
                writeln!(io::stdout(), "{reply}")?;
            }
            self.is_any_refused |= code != SUCCESS;
        }
        Ok(())
    }

    fn send(&mut self, request: &[u8]) -> Result<()> {
        self.connection.get_mut().write_all(&[request, b"\0"].concat()).context("the connection is lost")
    }

    fn reply(&mut self) -> Result<(u32, String)> {
        let mut bytes = Vec::new();
        self.connection.read_until(0, &mut bytes).context("the connection is lost")?;
        let reply = match bytes.pop() {
            None => bail!("the server closed the connection"),
            Some(0) => String::from_utf8_lossy(&bytes).into_owned(),
            Some(_) => String::new(),
        };
        let code = reply.split_once("rc ").and_then(|(_, rest)| rest.split([',', ')']).next()?.parse().ok());
        Ok((code.context("the answer is not a PDBI reply")?, reply))
    }
}
