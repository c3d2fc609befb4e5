//! Builds the swarm that a `start` request describes.

use std::{error::Error, time::Duration};

use futures::{AsyncRead, AsyncWrite};
use libp2p::{
    core::{muxing::StreamMuxerBox, transport::Boxed, upgrade::Version},
    identify,
    identity::Keypair,
    noise, ping,
    pnet::PnetConfig,
    quic,
    swarm::{Config, NetworkBehaviour},
    tcp, tls, yamux, PeerId, Swarm, SwarmBuilder, Transport,
};
use serde_json::Value;

use crate::{key_of, text, Outcome};

#[derive(NetworkBehaviour)]
pub struct Behaviour {
    identify: identify::Behaviour,
    ping: ping::Behaviour,
    pub streams: libp2p_stream::Behaviour,
}

fn behaviour(key: &Keypair) -> Behaviour {
    let config = identify::Config::new_with_signed_peer_record("ipfs/0.1.0".into(), key);
    Behaviour {
        identify: identify::Behaviour::new(config),
        ping: ping::Behaviour::default(),
        streams: libp2p_stream::Behaviour::new(),
    }
}

// The default of 10 s would close the connection that a test leaves idle.
fn keep_idle_connections(config: Config) -> Config {
    config.with_idle_connection_timeout(Duration::from_secs(120))
}

// One socket type for every transport, so that the upgrades are compiled once.
trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

fn erase<T>(transport: T) -> Boxed<Box<dyn Socket>>
where
    T: Transport<Output: Socket, Error: Error + Send + Sync, Dial: Send, ListenerUpgrade: Send>,
    T: Send + Unpin + 'static,
{
    transport
        .map(|socket, _| Box::new(socket) as Box<dyn Socket>)
        .boxed()
}

/// One self-signed web certificate, which the host both serves and trusts.
fn secure_websocket(
    tcp: tcp::tokio::Transport,
    web_pem: &str,
) -> Outcome<libp2p_websocket::Config<tcp::tokio::Transport>> {
    use libp2p_websocket::tls::{Certificate, Config, PrivateKey};
    let [certificate, key] = &pem::parse_many(web_pem)?[..] else {
        return Err("web_pem is not a certificate and its key".into());
    };
    let certificate = Certificate::new(certificate.contents().into());
    let mut config = Config::builder();
    config.add_trust(&certificate)?;
    config.server(PrivateKey::new(key.contents().into()), [certificate])?;
    let mut transport = libp2p_websocket::Config::new(tcp);
    transport.set_tls_config(config.finish());
    Ok(transport)
}

fn upgrade(
    sockets: Boxed<Box<dyn Socket>>,
    key: &Keypair,
    security: &[String],
    muxer: &str,
) -> Outcome<Boxed<(PeerId, StreamMuxerBox)>> {
    let builder = sockets.upgrade(Version::V1Lazy);
    macro_rules! with {
        ($security:ident, $muxer:ident) => {
            builder
                .authenticate($security::Config::new(key)?)
                .multiplex($muxer::Config::default())
                .boxed()
        };
    }
    Ok(match (security.join(",").as_str(), muxer) {
        ("" | "noise", "yamux") => with!(noise, yamux),
        ("" | "noise", "mplex") => with!(noise, libp2p_mplex),
        ("tls", "yamux") => with!(tls, yamux),
        ("tls", "mplex") => with!(tls, libp2p_mplex),
        _ => return Err("this adapter has no such choice of handshakes and muxer".into()),
    })
}

pub fn listening_swarm(request: &Value) -> Outcome<Swarm<Behaviour>> {
    let key = key_of(request)?;
    let security: Vec<String> =
        serde_json::from_value(request["security"].clone()).unwrap_or_default();
    let (name, swarm_key) = (
        request["transport"].as_str().unwrap_or("tcp"),
        request["swarm_key"].as_str(),
    );
    let muxer = request["muxer"].as_str().unwrap_or("yamux");
    let builder = SwarmBuilder::with_existing_identity(key.clone()).with_tokio();
    let tcp = tcp::tokio::Transport::default();
    let (address, mut sockets) = match (name, swarm_key) {
        ("tcp", _) => ("tcp/0", erase(tcp)),
        ("ws", _) => ("tcp/0/ws", erase(libp2p_websocket::Config::new(tcp))),
        ("wss", _) => (
            "tcp/0/tls/ws",
            erase(secure_websocket(tcp, text(request, "web_pem")?)?),
        ),
        ("quic-v1", None) => ("udp/0/quic-v1", erase(tcp)),
        _ => return Err("this adapter has no such transport".into()),
    };
    if let Some(text) = swarm_key {
        let config = PnetConfig::new(text.parse()?);
        sockets = erase(sockets.and_then(move |socket, _| config.handshake(socket)));
    }
    let mut swarm = if (name, swarm_key, security.len(), muxer) == ("tcp", None, 2, "yamux") {
        // Only the builder can offer two handshakes.
        let both = (tls::Config::new, noise::Config::new);
        builder
            .with_tcp(tcp::Config::default(), both, yamux::Config::default)?
            .with_behaviour(behaviour)?
            .with_swarm_config(keep_idle_connections)
            .build()
    } else {
        let transport = if name == "quic-v1" {
            quic::tokio::Transport::new(quic::Config::new(&key))
                .map(|(id, connection), _| (id, StreamMuxerBox::new(connection)))
                .boxed()
        } else {
            upgrade(sockets, &key, &security, muxer)?
        };
        let config = keep_idle_connections(Config::with_tokio_executor());
        Swarm::new(
            transport,
            behaviour(&key),
            key.public().to_peer_id(),
            config,
        )
    };
    swarm.listen_on(format!("/ip4/127.0.0.1/{address}").parse()?)?;
    Ok(swarm)
}
