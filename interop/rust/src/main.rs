//! A rust-libp2p peer that speaks the line protocol of docs/conformance.md.

use std::{collections::VecDeque, error::Error, time::Duration};

use futures::StreamExt;
use libp2p::{
    core::{PeerRecord, SignedEnvelope},
    identity::Keypair,
    noise,
    swarm::{dummy, SwarmEvent},
    tcp, yamux, Multiaddr, PeerId, Swarm, SwarmBuilder,
};
use serde_json::{json, Value};
use tokio::io::{stdin, AsyncBufReadExt, BufReader};

type Outcome<T = Value> = Result<T, Box<dyn Error>>;

const PATIENCE: Duration = Duration::from_secs(20);

fn text<'a>(request: &'a Value, field: &str) -> Outcome<&'a str> {
    Ok(request[field].as_str().ok_or("a field is missing")?)
}

fn key_of(request: &Value) -> Outcome<Keypair> {
    let encoded = hex::decode(text(request, "private_key")?)?;
    Ok(Keypair::from_protobuf_encoding(&encoded)?)
}

#[derive(Default)]
struct Node {
    swarm: Option<Swarm<dummy::Behaviour>>,
    inbound: VecDeque<PeerId>,
}

impl Node {
    /// Never returns before there is a swarm.
    async fn next_event(&mut self) -> SwarmEvent<std::convert::Infallible> {
        let Some(swarm) = &mut self.swarm else {
            return std::future::pending().await;
        };
        let event = swarm.select_next_some().await;
        if let SwarmEvent::ConnectionEstablished {
            peer_id, endpoint, ..
        } = &event
        {
            if endpoint.is_listener() {
                self.inbound.push_back(*peer_id);
            }
        }
        event
    }

    async fn start(&mut self, request: &Value) -> Outcome {
        let mut swarm = SwarmBuilder::with_existing_identity(key_of(request)?)
            .with_tokio()
            .with_tcp(
                tcp::Config::default(),
                noise::Config::new,
                yamux::Config::default,
            )?
            .with_behaviour(|_| dummy::Behaviour)?
            .with_swarm_config(|config| config.with_idle_connection_timeout(PATIENCE))
            .build();
        swarm.listen_on("/ip4/127.0.0.1/tcp/0".parse()?)?;
        let id = swarm.local_peer_id().to_string();
        *self = Node {
            swarm: Some(swarm),
            ..Node::default()
        };
        loop {
            if let SwarmEvent::NewListenAddr { address, .. } = self.next_event().await {
                return Ok(json!({"peer_id": id, "address": format!("{address}/p2p/{id}")}));
            }
        }
    }

    async fn dial(&mut self, request: &Value) -> Outcome {
        let address: Multiaddr = text(request, "address")?.parse()?;
        let Some(libp2p::multiaddr::Protocol::P2p(expected)) = address.iter().last() else {
            return Err("the address names no peer".into());
        };
        let options = libp2p::swarm::dial_opts::DialOpts::peer_id(expected)
            .addresses(vec![address])
            .allocate_new_port();
        self.swarm
            .as_mut()
            .ok_or("not started")?
            .dial(options.build())?;
        loop {
            match self.next_event().await {
                SwarmEvent::ConnectionEstablished {
                    peer_id, endpoint, ..
                } if endpoint.is_dialer() => return Ok(json!({"peer_id": peer_id.to_string()})),
                SwarmEvent::OutgoingConnectionError { error, .. } => {
                    return Err(format!("{error:?}").into())
                }
                _ => {}
            }
        }
    }

    async fn accepted(&mut self) -> Outcome {
        loop {
            if let Some(id) = self.inbound.pop_front() {
                return Ok(json!({"peer_id": id.to_string()}));
            }
            self.next_event().await;
        }
    }

    async fn answer(&mut self, line: &str) -> Outcome {
        let request: Value = serde_json::from_str(line)?;
        match text(&request, "op")? {
            "start" => self.start(&request).await,
            "dial" => self.dial(&request).await,
            "accepted" => self.accepted().await,
            "seal_record" => seal_record(&request),
            "open_record" => open_record(&request),
            _ => Err("unknown op".into()),
        }
    }
}

fn seal_record(request: &Value) -> Outcome {
    let texts: Vec<String> = serde_json::from_value(request["addresses"].clone())?;
    let addresses = texts
        .iter()
        .map(|text| text.parse())
        .collect::<Result<_, _>>()?;
    let new = if request["legacy"] == true {
        PeerRecord::new
    } else {
        PeerRecord::new_interop
    };
    let record = new(&key_of(request)?, addresses)?;
    let envelope = hex::encode(record.to_signed_envelope().into_protobuf_encoding());
    Ok(json!({"envelope": envelope, "seq": record.seq()}))
}

fn open_record(request: &Value) -> Outcome {
    let envelope =
        SignedEnvelope::from_protobuf_encoding(&hex::decode(text(request, "envelope")?)?)?;
    let record = if request["legacy"] == true {
        PeerRecord::from_signed_envelope(envelope)?
    } else {
        PeerRecord::from_signed_envelope_interop(envelope)?
    };
    let addresses: Vec<_> = record
        .addresses()
        .iter()
        .map(Multiaddr::to_string)
        .collect();
    Ok(
        json!({"peer_id": record.peer_id().to_string(), "seq": record.seq(), "addresses": addresses}),
    )
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome<()> {
    let (mut node, mut lines) = (Node::default(), BufReader::new(stdin()).lines());
    loop {
        // The swarm makes progress only while it is polled, so it is polled between requests too.
        let line = tokio::select! {
            line = lines.next_line() => line?,
            _ = node.next_event() => continue,
        };
        let Some(line) = line else { return Ok(()) };
        let outcome = tokio::time::timeout(PATIENCE, node.answer(&line)).await;
        let reply = outcome.unwrap_or_else(|late| Err(late.into()));
        println!(
            "{}",
            reply.unwrap_or_else(|error| json!({"error": error.to_string()}))
        );
    }
}
