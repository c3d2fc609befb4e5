//! A rust-libp2p peer that speaks the line protocol of docs/conformance.md.

mod host;
mod node;

use std::{error::Error, time::Duration};

use libp2p::{
    core::{PeerRecord, SignedEnvelope},
    identity::Keypair,
    Multiaddr,
};
use node::Node;
use serde_json::{json, Value};
use tokio::io::{stdin, AsyncBufReadExt, BufReader};

type Outcome<T = Value> = Result<T, Box<dyn Error>>;

const TIMEOUT: Duration = Duration::from_secs(40);

fn text<'a>(request: &'a Value, field: &str) -> Outcome<&'a str> {
    Ok(request[field].as_str().ok_or("a field is missing")?)
}

fn key_of(request: &Value) -> Outcome<Keypair> {
    let encoded = hex::decode(text(request, "private_key")?)?;
    Ok(Keypair::from_protobuf_encoding(&encoded)?)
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

async fn answer(node: &mut Node, line: &str) -> Outcome {
    let request: Value = serde_json::from_str(line)?;
    match text(&request, "op")? {
        "start" => node.start(&request).await,
        "dial" => Ok(json!({"peer_id": node.dial(&request).await?.to_string()})),
        "accepted" => node.accepted().await,
        "identify" => node.identify(&request).await,
        "ping" => node.ping(&request).await,
        "echo" => node.echo(&request).await,
        "seal_record" => seal_record(&request),
        "open_record" => open_record(&request),
        _ => Err("unknown op".into()),
    }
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
        let outcome = tokio::time::timeout(TIMEOUT, answer(&mut node, &line)).await;
        let reply = outcome.unwrap_or_else(|late| Err(late.into()));
        println!(
            "{}",
            reply.unwrap_or_else(|error| json!({"error": error.to_string()}))
        );
    }
}
