// A js-libp2p peer that speaks the line protocol of docs/conformance.md.
// With --default-limits it keeps js-libp2p's limit on connections a second.
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { setDefaultCACertificates } from 'node:tls'
import { quic } from '@chainsafe/libp2p-quic'
import { privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { identify } from '@libp2p/identify'
import { mplex } from '@libp2p/mplex'
import { noise } from '@libp2p/noise'
import { peerIdFromPrivateKey, peerIdFromPublicKey } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { ping } from '@libp2p/ping'
import { preSharedKey } from '@libp2p/pnet'
import { tcp } from '@libp2p/tcp'
import { tls } from '@libp2p/tls'
import { webSockets } from '@libp2p/websockets'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
// The keychain stores keys through these two, and its package does not export them.
import { exportPrivateKey } from './node_modules/@libp2p/keychain/dist/src/utils/export.js'
import { importPrivateKey } from './node_modules/@libp2p/keychain/dist/src/utils/import.js'
import { echoOnce, serveStreams } from './streams.js'

const TIMEOUT_MS = 20_000
const fromHex = (text) => Uint8Array.from(Buffer.from(text, 'hex'))
const toHex = (bytes) => Buffer.from(bytes).toString('hex')
const keyOf = (request) => privateKeyFromProtobuf(fromHex(request.private_key))
const inTime = () => ({ signal: AbortSignal.timeout(TIMEOUT_MS) })

// One self-signed web certificate, which the host both serves and trusts.
function secureWebSockets ({ web_pem: pem }) {
  setDefaultCACertificates([pem])
  return webSockets({ https: { cert: pem, key: pem } })
}

const HANDSHAKES = { noise, tls }
// By default, its mplex hangs up on a peer that opens more than five streams in a second.
const MUXERS = { yamux, mplex: () => mplex({ disconnectThreshold: 50 }) }
const TRANSPORTS = {
  tcp: [() => tcp(), '/ip4/127.0.0.1/tcp/0'],
  ws: [() => webSockets(), '/ip4/127.0.0.1/tcp/0/ws'],
  wss: [secureWebSockets, '/ip4/127.0.0.1/tcp/0/tls/ws'],
  'quic-v1': [() => quic({ ipv6: false }), '/ip4/127.0.0.1/udp/0/quic-v1']
}

let node
let inbound = []

const operations = {
  async start (request) {
    const { transport = 'tcp', security = ['noise'], muxer = 'yamux', swarm_key: swarmKey } = request
    if (!(transport in TRANSPORTS)) throw new Error('this adapter has no such transport')
    const [makeTransport, address] = TRANSPORTS[transport]
    await node?.stop()
    inbound = []
    node = await createLibp2p({
      privateKey: keyOf(request),
      addresses: { listen: [address] },
      transports: [makeTransport(request)],
      connectionEncrypters: security.map((name) => HANDSHAKES[name]()),
      connectionProtector: swarmKey && preSharedKey({ psk: Buffer.from(swarmKey), timeout: TIMEOUT_MS }),
      streamMuxers: [MUXERS[muxer]()],
      services: { identify: identify(), ping: ping() },
      // Most tests connect from one address, far faster than the default allows.
      connectionManager: process.argv.includes('--default-limits') ? {} : { inboundConnectionThreshold: 1000 }
    })
    await serveStreams(node)
    node.addEventListener('connection:open', ({ detail }) => {
      if (detail.direction === 'inbound') inbound.push(detail.remotePeer)
    })
    return { peer_id: node.peerId.toString(), address: node.getMultiaddrs()[0].toString() }
  },

  async dial ({ address }) {
    return { peer_id: (await node.dial(multiaddr(address), inTime())).remotePeer.toString() }
  },

  // js-libp2p identifies each new connection by itself. This reports the result.
  async identify ({ address }) {
    await node.hangUp(multiaddr(address))
    const [[{ detail }]] = await Promise.all([
      once(node, 'peer:identify', inTime()),
      node.dial(multiaddr(address), inTime())
    ])
    return {
      peer_id: detail.peerId.toString(),
      agent: detail.agentVersion,
      protocols: detail.protocols,
      addresses: detail.listenAddrs.map(String),
      observed_address: detail.observedAddr?.toString(),
      signed_record: detail.signedPeerRecord != null
    }
  },

  async ping ({ address }) {
    return { seconds: await node.services.ping.ping(multiaddr(address), inTime()) / 1000 }
  },

  async echo ({ address, size, streams }) {
    const connection = await node.dial(multiaddr(address), inTime())
    await Promise.all(Array.from({ length: streams }, () => echoOnce(connection, size, inTime())))
    return { bytes: size * streams }
  },

  async accepted () {
    const deadline = Date.now() + TIMEOUT_MS
    while (inbound.length === 0) {
      if (Date.now() > deadline) throw new Error('no peer proved itself')
      await new Promise((resolve) => setTimeout(resolve, 5))
    }
    return { peer_id: inbound.shift().toString() }
  },

  async seal_record (request) {
    const key = keyOf(request)
    const multiaddrs = request.addresses.map((text) => multiaddr(text))
    const record = new PeerRecord({ peerId: peerIdFromPrivateKey(key), multiaddrs })
    const envelope = await RecordEnvelope.seal(record, key)
    return { envelope: toHex(envelope.marshal()), seq: record.seqNumber.toString() }
  },

  async open_record (request) {
    const envelope = await RecordEnvelope.openAndCertify(fromHex(request.envelope), PeerRecord.DOMAIN)
    const record = PeerRecord.createFromProtobuf(envelope.payload)
    if (!record.peerId.equals(peerIdFromPublicKey(envelope.publicKey))) {
      throw new Error("the signer is not the record's peer")
    }
    return {
      peer_id: record.peerId.toString(),
      seq: record.seqNumber.toString(),
      addresses: record.multiaddrs.map(String)
    }
  },

  async export_key (request) {
    return { text: await exportPrivateKey(keyOf(request), request.password) }
  },

  async import_key ({ text, password }) {
    return { private_key: toHex(privateKeyToProtobuf(await importPrivateKey(text, password))) }
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  const request = JSON.parse(line)
  const reply = await operations[request.op](request).catch((error) => ({ error: String(error) }))
  console.log(JSON.stringify(reply))
}
await node?.stop()
process.exit(0)
