// The npm package `ipns`, behind the line protocol of docs/conformance.md.
import { createInterface } from 'node:readline'
import { privateKeyFromProtobuf } from '@libp2p/crypto/keys'
import { peerIdFromString } from '@libp2p/peer-id'
import * as ipns from 'ipns'
import { ipnsValidator } from 'ipns/validator'

const fromHex = (text) => Uint8Array.from(Buffer.from(text, 'hex'))

const operations = {
  async seal_ipns (request) {
    const key = privateKeyFromProtobuf(fromHex(request.private_key))
    const options = { ttlNs: BigInt(request.ttl), v1Compatible: !request.v2_only }
    const record = await ipns.createIPNSRecordWithExpiration(
      key, request.value, BigInt(request.sequence), request.expires, options
    )
    return { record: Buffer.from(ipns.marshalIPNSRecord(record)).toString('hex') }
  },

  async open_ipns (request) {
    const data = fromHex(request.record)
    await ipnsValidator(ipns.multihashToIPNSRoutingKey(peerIdFromString(request.name).toMultihash()), data)
    const { value, sequence, validity, ttl } = ipns.unmarshalIPNSRecord(data)
    return { value, sequence: String(sequence), expires: validity, ttl: String(ttl) }
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  const request = JSON.parse(line)
  const reply = await operations[request.op](request).catch((error) => ({ error: String(error) }))
  console.log(JSON.stringify(reply))
}
