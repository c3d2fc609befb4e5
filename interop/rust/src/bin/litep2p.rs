//! A litep2p peer that speaks the line protocol of docs/conformance.md. Polkadot runs this stack.

use std::{
    collections::{HashMap, VecDeque},
    error::Error,
    time::Duration,
};

use futures::{future::try_join_all, Stream, StreamExt};
use litep2p::{
    codec::ProtocolCodec,
    config::ConfigBuilder,
    crypto::ed25519::Keypair,
    protocol::{
        libp2p::{
            identify::{self, IdentifyEvent},
            ping::{self, PingEvent},
        },
        Direction, TransportEvent, TransportService, UserProtocol,
    },
    substream::Substream,
    transport::{tcp, websocket},
    types::multiaddr::Multiaddr,
    Litep2p, Litep2pEvent, PeerId, ProtocolName,
};
use serde_json::{json, Value};
use tokio::{
    io::{self, stdin, AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    sync::{mpsc, oneshot},
};

type Outcome<T = Value> = Result<T, Box<dyn Error>>;
type Events<T> = Box<dyn Stream<Item = T> + Send + Unpin>;
type StreamRequest = (PeerId, oneshot::Sender<Substream>);

const TIMEOUT: Duration = Duration::from_secs(40);
const ED25519_PREFIX: [u8; 4] = [0x08, 0x01, 0x12, 0x40];

fn text<'a>(request: &'a Value, field: &str) -> Outcome<&'a str> {
    Ok(request[field].as_str().ok_or("a field is missing")?)
}

/// Echoes each stream that a peer opens, and opens one to a peer on request.
struct Echo(mpsc::UnboundedReceiver<StreamRequest>);

#[async_trait::async_trait]
impl UserProtocol for Echo {
    fn protocol(&self) -> ProtocolName {
        "/echo/1.0.0".into()
    }

    fn codec(&self) -> ProtocolCodec {
        ProtocolCodec::Unspecified
    }

    async fn run(mut self: Box<Self>, mut service: TransportService) -> litep2p::Result<()> {
        let mut opening = HashMap::new();
        loop {
            tokio::select! {
                // Events come first, as the service must learn of a connection before it is used.
                biased;
                event = service.next() => match event {
                    Some(TransportEvent::SubstreamOpened { substream, direction, .. }) => {
                        hand_over(substream, direction, &mut opening)
                    }
                    Some(TransportEvent::SubstreamOpenFailure { substream, .. }) => {
                        opening.remove(&substream);
                    }
                    Some(_) => {}
                    None => return Ok(()),
                },
                request = self.0.recv() => {
                    let Some((peer, reply)) = request else { return Ok(()) };
                    if let Ok(id) = service.open_substream(peer) {
                        opening.insert(id, reply);
                    }
                }
            }
        }
    }
}

fn hand_over(
    stream: Substream,
    direction: Direction,
    opening: &mut HashMap<litep2p::types::SubstreamId, oneshot::Sender<Substream>>,
) {
    if let Direction::Outbound(id) = direction {
        opening.remove(&id).map(|reply| reply.send(stream));
        return;
    }
    tokio::spawn(async move {
        let (mut reader, mut writer) = io::split(stream);
        io::copy(&mut reader, &mut writer).await?;
        writer.shutdown().await
    });
}

async fn echo_once(
    open: mpsc::UnboundedSender<StreamRequest>,
    peer: PeerId,
    size: u64,
) -> Outcome<()> {
    let (reply, opened) = oneshot::channel();
    open.send((peer, reply))?;
    let (mut reader, mut writer) = io::split(opened.await?);
    // 251 is prime, so a block that is lost or moved shows.
    let sent: Vec<u8> = (0..size).map(|at| (at % 251) as u8).collect();
    let mut received = Vec::new();
    let write = async {
        writer.write_all(&sent).await?;
        writer.shutdown().await
    };
    futures::try_join!(write, reader.read_to_end(&mut received))?;
    if received != sent {
        return Err("the echo differs".into());
    }
    Ok(())
}

struct Node {
    host: Litep2p,
    open: mpsc::UnboundedSender<StreamRequest>,
    identify_events: Events<IdentifyEvent>,
    ping_events: Events<PingEvent>,
    connected: Vec<PeerId>,
    inbound: VecDeque<PeerId>,
    // litep2p identifies and pings each new connection by itself. These are the results.
    identified: HashMap<PeerId, Value>,
    pinged: HashMap<PeerId, Duration>,
}

impl Node {
    fn start(request: &Value) -> Outcome<Self> {
        let mut key = hex::decode(text(request, "private_key")?)?;
        if !key.starts_with(&ED25519_PREFIX) {
            return Err("litep2p has only Ed25519 keys".into());
        }
        let asks_for_other =
            |field: &str, ours: Value| request.get(field).is_some_and(|x| *x != ours);
        if asks_for_other("security", json!(["noise"]))
            || asks_for_other("muxer", json!("yamux"))
            || asks_for_other("swarm_key", Value::Null)
        {
            return Err("litep2p has only Noise and yamux, and no private network".into());
        }
        let (identify, identify_events) = identify::Config::new("ipfs/0.1.0".into(), None);
        let (ping, ping_events) = ping::Config::default();
        let (open, requests) = mpsc::unbounded_channel();
        let builder = ConfigBuilder::new()
            .with_keypair(Keypair::try_from_bytes(&mut key[ED25519_PREFIX.len()..])?)
            .with_libp2p_identify(identify)
            .with_libp2p_ping(ping)
            .with_user_protocol(Box::new(Echo(requests)))
            // The default of 5 s would close the connection that a test leaves idle.
            .with_keep_alive_timeout(Duration::from_secs(120));
        let builder = match request["transport"].as_str().unwrap_or("tcp") {
            "tcp" => builder.with_tcp(tcp::config::Config {
                listen_addresses: vec!["/ip4/127.0.0.1/tcp/0".parse()?],
                reuse_port: false,
                ..Default::default()
            }),
            "ws" => builder.with_websocket(websocket::config::Config {
                listen_addresses: vec!["/ip4/127.0.0.1/tcp/0/ws".parse()?],
                reuse_port: false,
                ..Default::default()
            }),
            _ => return Err("this adapter has no such transport".into()),
        };
        Ok(Node {
            host: Litep2p::new(builder.build())?,
            open,
            identify_events,
            ping_events,
            connected: Vec::new(),
            inbound: VecDeque::new(),
            identified: HashMap::new(),
            pinged: HashMap::new(),
        })
    }

    /// Waits for one event and notes it. A dial that has failed is an error.
    async fn step(&mut self) -> Outcome<()> {
        tokio::select! {
            Some(event) = self.host.next_event() => match event {
                Litep2pEvent::ConnectionEstablished { peer, endpoint } => {
                    self.connected.push(peer);
                    self.inbound.extend(endpoint.is_listener().then_some(peer));
                }
                Litep2pEvent::ConnectionClosed { peer, .. } => self.connected.retain(|x| *x != peer),
                failure => return Err(format!("{failure:?}").into()),
            },
            Some(event) = self.identify_events.next() => self.note_identify(event),
            Some(PingEvent::Ping { peer, ping }) = self.ping_events.next() => {
                self.pinged.insert(peer, ping);
            }
        }
        Ok(())
    }

    fn note_identify(&mut self, event: IdentifyEvent) {
        let IdentifyEvent::PeerIdentified {
            peer,
            user_agent,
            supported_protocols,
            observed_address,
            listen_addresses,
            ..
        } = event;
        let info = json!({
            "peer_id": peer.to_string(),
            "agent": user_agent,
            "protocols": supported_protocols.iter().map(ToString::to_string).collect::<Vec<_>>(),
            "addresses": listen_addresses.iter().map(ToString::to_string).collect::<Vec<_>>(),
            "observed_address": observed_address.to_string(),
            "signed_record": false,
        });
        self.identified.insert(peer, info);
    }

    async fn until<T>(&mut self, found: impl Fn(&mut Self) -> Option<T>) -> Outcome<T> {
        loop {
            match found(self) {
                Some(value) => return Ok(value),
                None => self.step().await?,
            }
        }
    }

    async fn connect(&mut self, request: &Value) -> Outcome<PeerId> {
        let address: Multiaddr = text(request, "address")?.parse()?;
        let peer = PeerId::try_from_multiaddr(&address).ok_or("the address names no peer")?;
        if !self.connected.contains(&peer) {
            self.host.dial_address(address).await?;
        }
        self.until(|node| node.connected.contains(&peer).then_some(peer))
            .await
    }

    async fn echo(&mut self, peer: PeerId, request: &Value) -> Outcome {
        let number = |field: &str| request[field].as_u64().ok_or("a field is missing");
        let (size, streams) = (number("size")?, number("streams")?);
        let echoes = try_join_all((0..streams).map(|_| echo_once(self.open.clone(), peer, size)));
        tokio::select! {
            result = echoes => result.map(|_| json!({"bytes": size * streams})),
            failure = self.until(|_| None) => failure,
        }
    }
}

async fn answer(running: &mut Option<Node>, line: &str) -> Outcome {
    let request: Value = serde_json::from_str(line)?;
    let op = text(&request, "op")?;
    if op == "start" {
        let host = &running.insert(Node::start(&request)?).host;
        let address = host.listen_addresses().next().ok_or("it does not listen")?;
        return Ok(
            json!({"peer_id": host.local_peer_id().to_string(), "address": address.to_string()}),
        );
    }
    let node = running.as_mut().ok_or("not started")?;
    if op == "accepted" {
        let peer = node.until(|node| node.inbound.pop_front()).await?;
        return Ok(json!({"peer_id": peer.to_string()}));
    }
    if op.ends_with("_record") {
        return Err("this adapter has no peer records".into());
    }
    let peer = node.connect(&request).await?;
    match op {
        "dial" => Ok(json!({"peer_id": peer.to_string()})),
        "identify" => node.until(|node| node.identified.remove(&peer)).await,
        "ping" => {
            let took = node.until(|node| node.pinged.remove(&peer)).await?;
            Ok(json!({"seconds": took.as_secs_f64()}))
        }
        "echo" => node.echo(peer, &request).await,
        _ => Err("unknown op".into()),
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome<()> {
    let (mut running, mut lines) = (None::<Node>, BufReader::new(stdin()).lines());
    loop {
        // The host makes progress only while it is polled, so it is polled between requests too.
        let line = match &mut running {
            None => lines.next_line().await?,
            Some(node) => tokio::select! {
                line = lines.next_line() => line?,
                _ = node.step() => continue,
            },
        };
        let Some(line) = line else { return Ok(()) };
        let outcome = tokio::time::timeout(TIMEOUT, answer(&mut running, &line)).await;
        let reply = outcome.unwrap_or_else(|late| Err(late.into()));
        println!(
            "{}",
            reply.unwrap_or_else(|error| json!({"error": error.to_string()}))
        );
    }
}
