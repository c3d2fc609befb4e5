// A js-libp2p peer that speaks the line protocol of docs/conformance.md.
// With --default-limits it keeps js-libp2p's limit on connections a second.
import { createInterface } from 'node:readline'
import { privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { noise } from '@libp2p/noise'
import { peerIdFromPrivateKey, peerIdFromPublicKey } from '@libp2p/peer-id'
import { PeerRecord, RecordEnvelope } from '@libp2p/peer-record'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
// The keychain stores keys through these two, and its package does not export them.
import { exportPrivateKey } from './node_modules/@libp2p/keychain/dist/src/utils/export.js'
import { importPrivateKey } from './node_modules/@libp2p/keychain/dist/src/utils/import.js'

const PATIENCE_MS = 20_000
const fromHex = (text) => Uint8Array.from(Buffer.from(text, 'hex'))
const toHex = (bytes) => Buffer.from(bytes).toString('hex')
const keyOf = (request) => privateKeyFromProtobuf(fromHex(request.private_key))

let node
let inbound = []

const operations = {
  async start (request) {
    await node?.stop()
    inbound = []
    node = await createLibp2p({
      privateKey: keyOf(request),
      addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
      transports: [tcp()],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      // Most tests connect from one address, far faster than the default allows.
      connectionManager: process.argv.includes('--default-limits') ? {} : { inboundConnectionThreshold: 1000 }
    })
    node.addEventListener('connection:open', ({ detail }) => {
      if (detail.direction === 'inbound') inbound.push(detail.remotePeer)
    })
    return { peer_id: node.peerId.toString(), address: node.getMultiaddrs()[0].toString() }
  },

  async dial ({ address }) {
    const signal = AbortSignal.timeout(PATIENCE_MS)
    return { peer_id: (await node.dial(multiaddr(address), { signal })).remotePeer.toString() }
  },

  async accepted () {
    const deadline = Date.now() + PATIENCE_MS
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
