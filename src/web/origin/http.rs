//! Requests to one HTTP or HTTPS server, over a few connections that are kept open.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Empty;
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::{Method, Request, Response, Uri, header};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, crypto};

use crate::web::path_segment;

/// The most requests that are under way at once.
const MAX_CONNECTIONS: usize = 16;
/// For one request, from connecting to the last byte.
const REQUEST_TIME: Duration = Duration::from_secs(30);

type Connection = SendRequest<Empty<Bytes>>;

pub struct Server {
    base: Uri,
    host: String,
    port: u16,
    tls: Option<TlsConnector>,
    idle: Mutex<Vec<Connection>>,
    turns: Semaphore,
}

impl Server {
    /// It does not connect yet. HTTPS trusts the system's roots, or those in `SSL_CERT_FILE`.
    pub fn new(url: &str) -> Result<Self, String> {
        let wrong = || format!("{url:?} is not a URL such as https://example.org/files/");
        let base: Uri = url.parse().map_err(|_| wrong())?;
        let authority = base.authority().filter(|it| !it.host().is_empty()).ok_or_else(wrong)?;
        if authority.as_str().contains('@') {
            return Err("a URL with a user name or a password is not supported".into());
        }
        let (default_port, tls) = match base.scheme_str() {
            Some("http") => (80, None),
            Some("https") => (443, Some(tls_connector()?)),
            _ => return Err(wrong()),
        };
        let has_port = authority.as_str() != authority.host();
        let port = if has_port { authority.port_u16().ok_or_else(wrong)? } else { default_port };
        let host = authority.host().trim_matches(['[', ']']).to_owned();
        Ok(Self { base, host, port, tls, idle: Mutex::default(), turns: Semaphore::new(MAX_CONNECTIONS) })
    }

    /// The request target of a path below the base URL, or of that URL itself.
    pub fn target<'a>(&self, elements: impl Iterator<Item = &'a [u8]>) -> String {
        let mut target = self.base.path().to_owned();
        for element in elements {
            if !target.ends_with('/') {
                target.push('/');
            }
            target.extend(path_segment(element));
        }
        self.base.query().map_or(target.clone(), |query| format!("{target}?{query}"))
    }

    /// Whether it can be reached, with a certificate that is trusted.
    pub async fn check(&self) -> io::Result<()> {
        let connection = tokio::time::timeout(REQUEST_TIME, self.connect()).await??;
        self.idle.lock().push(connection);
        Ok(())
    }

    /// Sends a request, and gives its response to `read`. `bytes` are the first and the last that are wanted.
    pub async fn request<T, F: Future<Output = io::Result<T>>>(
        &self,
        method: Method,
        target: &str,
        bytes: Option<(u64, u64)>,
        read: impl FnOnce(Response<Incoming>) -> F,
    ) -> io::Result<T> {
        let mut request = Request::builder()
            .method(method)
            .uri(target)
            .header(header::HOST, self.base.authority().map_or("", |it| it.as_str()))
            .header(header::USER_AGENT, concat!("namefwd/", env!("CARGO_PKG_VERSION")))
            .header(header::ACCEPT_ENCODING, "identity");
        if let Some((first, last)) = bytes {
            request = request.header(header::RANGE, format!("bytes={first}-{last}"));
        }
        let request = request.body(Empty::new()).map_err(io::Error::other)?;
        let _turn = self.turns.acquire().await;
        let exchange = async {
            let (connection, response) = self.send(request).await?;
            let outcome = read(response).await;
            self.idle.lock().push(connection);
            outcome
        };
        tokio::time::timeout(REQUEST_TIME, exchange).await?
    }

    async fn send(&self, request: Request<Empty<Bytes>>) -> io::Result<(Connection, Response<Incoming>)> {
        // The server may have closed an idle connection, which is no fault.
        while let Some(mut connection) = self.take_idle() {
            if connection.ready().await.is_ok()
                && let Ok(response) = connection.send_request(request.clone()).await
            {
                return Ok((connection, response));
            }
        }
        let mut connection = self.connect().await?;
        let response = connection.send_request(request).await.map_err(io::Error::other)?;
        Ok((connection, response))
    }

    fn take_idle(&self) -> Option<Connection> {
        self.idle.lock().pop()
    }

    async fn connect(&self) -> io::Result<Connection> {
        let stream = TcpStream::connect((self.host.as_str(), self.port)).await?;
        stream.set_nodelay(true)?;
        let Some(tls) = &self.tls else { return handshake(stream).await };
        let name = ServerName::try_from(self.host.clone()).map_err(io::Error::other)?;
        handshake(tls.connect(name, stream).await?).await
    }
}

async fn handshake(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> io::Result<Connection> {
    let (sender, connection) = http1::handshake(TokioIo::new(stream)).await.map_err(io::Error::other)?;
    tokio::spawn(connection);
    Ok(sender)
}

fn tls_connector() -> Result<TlsConnector, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        return Err("no trusted certificates were found; install ca-certificates, or set SSL_CERT_FILE".into());
    }
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but is the one cryptography library we link")]
    let config = ClientConfig::builder_with_provider(Arc::new(crypto::ring::default_provider()));
    let config = config.with_safe_default_protocol_versions().map_err(|cause| cause.to_string())?;
    Ok(Arc::new(config.with_root_certificates(roots).with_no_client_auth()).into())
}
