//! The requests that need a running swarm.

use std::{
    collections::{HashMap, VecDeque},
    time::Duration,
};

use futures::{future::try_join_all, AsyncReadExt, AsyncWriteExt, StreamExt};
use libp2p::{
    identify,
    multiaddr::Protocol,
    swarm::{dial_opts::DialOpts, SwarmEvent},
    Multiaddr, PeerId, StreamProtocol, Swarm,
};
use libp2p_stream::{Control, IncomingStreams};
use serde_json::{json, Value};

use crate::{
    host::{listening_swarm, Behaviour, BehaviourEvent},
    text, Outcome,
};

const ECHO: StreamProtocol = StreamProtocol::new("/echo/1.0.0");

async fn serve_echo(mut incoming: IncomingStreams) {
    while let Some((_, stream)) = incoming.next().await {
        tokio::spawn(async move {
            // Not `io::copy`, which flushes only at the end: mplex sends nothing before a flush.
            let (mut stream, mut buffer) = (stream, vec![0; 65_536]);
            while let size @ 1.. = stream.read(&mut buffer).await? {
                stream.write_all(&buffer[..size]).await?;
                stream.flush().await?;
            }
            stream.close().await
        });
    }
}

async fn echo_once(mut control: Control, peer: PeerId, size: u64) -> Outcome<()> {
    // 251 is prime, so a block that is lost or moved shows.
    let sent: Vec<u8> = (0..size).map(|at| (at % 251) as u8).collect();
    let (mut reader, mut writer) = control.open_stream(peer, ECHO).await?.split();
    let mut received = Vec::new();
    let write = async {
        writer.write_all(&sent).await?;
        writer.close().await
    };
    futures::try_join!(write, reader.read_to_end(&mut received))?;
    (received == sent)
        .then_some(())
        .ok_or("the echo differs".into())
}

fn peer_of(request: &Value) -> Outcome<(PeerId, Multiaddr)> {
    let address: Multiaddr = text(request, "address")?.parse()?;
    match address.iter().last() {
        Some(Protocol::P2p(id)) => Ok((id, address)),
        _ => Err("the address names no peer".into()),
    }
}

#[derive(Default)]
pub struct Node {
    swarm: Option<Swarm<Behaviour>>,
    inbound: VecDeque<PeerId>,
    // rust-libp2p identifies and pings each new connection by itself. These are the results.
    identified: HashMap<PeerId, Result<identify::Info, String>>,
    pinged: HashMap<PeerId, Result<Duration, String>>,
}

impl Node {
    /// Never returns before there is a swarm.
    pub async fn next_event(&mut self) -> SwarmEvent<BehaviourEvent> {
        let Some(swarm) = &mut self.swarm else {
            return std::future::pending().await;
        };
        let event = swarm.select_next_some().await;
        match &event {
            SwarmEvent::ConnectionEstablished {
                peer_id, endpoint, ..
            } if endpoint.is_listener() => {
                self.inbound.push_back(*peer_id);
            }
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Received {
                peer_id,
                info,
                ..
            })) => {
                self.identified.insert(*peer_id, Ok(info.clone()));
            }
            SwarmEvent::Behaviour(BehaviourEvent::Identify(identify::Event::Error {
                peer_id,
                error,
                ..
            })) => {
                self.identified
                    .entry(*peer_id)
                    .or_insert(Err(format!("{error:?}")));
            }
            SwarmEvent::Behaviour(BehaviourEvent::Ping(ping)) => {
                let result = ping.result.as_ref().copied().map_err(ToString::to_string);
                self.pinged.insert(ping.peer, result);
            }
            _ => {}
        }
        event
    }

    fn swarm(&mut self) -> Outcome<&mut Swarm<Behaviour>> {
        Ok(self.swarm.as_mut().ok_or("not started")?)
    }

    pub async fn start(&mut self, request: &Value) -> Outcome {
        let swarm = listening_swarm(request)?;
        tokio::spawn(serve_echo(
            swarm.behaviour().streams.new_control().accept(ECHO)?,
        ));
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

    pub async fn dial(&mut self, request: &Value) -> Outcome<PeerId> {
        let (expected, address) = peer_of(request)?;
        let options = DialOpts::peer_id(expected)
            .addresses(vec![address])
            .allocate_new_port();
        self.swarm()?.dial(options.build())?;
        loop {
            match self.next_event().await {
                SwarmEvent::ConnectionEstablished {
                    peer_id, endpoint, ..
                } if endpoint.is_dialer() => return Ok(peer_id),
                SwarmEvent::OutgoingConnectionError { error, .. } => {
                    return Err(format!("{error:?}").into())
                }
                _ => {}
            }
        }
    }

    async fn dial_unless_connected(&mut self, request: &Value) -> Outcome<PeerId> {
        let (id, _) = peer_of(request)?;
        if self.swarm()?.is_connected(&id) {
            return Ok(id);
        }
        self.dial(request).await
    }

    pub async fn accepted(&mut self) -> Outcome {
        loop {
            if let Some(id) = self.inbound.pop_front() {
                return Ok(json!({"peer_id": id.to_string()}));
            }
            self.next_event().await;
        }
    }

    pub async fn identify(&mut self, request: &Value) -> Outcome {
        let id = self.dial_unless_connected(request).await?;
        while !self.identified.contains_key(&id) {
            self.next_event().await;
        }
        let info = self.identified[&id].clone()?;
        Ok(json!({
            "peer_id": info.public_key.to_peer_id().to_string(),
            "agent": info.agent_version,
            "protocols": info.protocols.iter().map(ToString::to_string).collect::<Vec<_>>(),
            "addresses": info.listen_addrs.iter().map(ToString::to_string).collect::<Vec<_>>(),
            "observed_address": info.observed_addr.to_string(),
            "signed_record": info.signed_peer_record.is_some(),
        }))
    }

    pub async fn ping(&mut self, request: &Value) -> Outcome {
        let id = self.dial_unless_connected(request).await?;
        loop {
            if let Some(result) = self.pinged.remove(&id) {
                return Ok(json!({"seconds": result?.as_secs_f64()}));
            }
            self.next_event().await;
        }
    }

    pub async fn echo(&mut self, request: &Value) -> Outcome {
        let id = self.dial_unless_connected(request).await?;
        let number = |field: &str| request[field].as_u64().ok_or("a field is missing");
        let (size, streams) = (number("size")?, number("streams")?);
        let control = self.swarm()?.behaviour().streams.new_control();
        let mut echoes = try_join_all((0..streams).map(|_| echo_once(control.clone(), id, size)));
        loop {
            tokio::select! {
                result = &mut echoes => return result.map(|_| json!({"bytes": size * streams})),
                _ = self.next_event() => {}
            }
        }
    }
}
