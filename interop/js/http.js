// @libp2p/http's peer ID authentication on loopback, behind the line protocol of docs/conformance.md.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { createInterface } from 'node:readline'
import { buffer } from 'node:stream/consumers'
import { privateKeyFromProtobuf } from '@libp2p/crypto/keys'
import { http } from '@libp2p/http'
import { peerIdAuth } from '@libp2p/http/middleware'
import { authenticatedRoute } from '@libp2p/http/routes'
import { ServerInitiatedHandshake } from '@libp2p/http-peer-id-auth'
import { createLibp2p } from 'libp2p'

const keyOf = (request) => privateKeyFromProtobuf(Buffer.from(request.private_key, 'hex'))
const nodeOf = (privateKey) => createLibp2p({ privateKey, services: { http: http() } })

let server
let client

async function describe (response, peerId) {
  return { peer_id: peerId, status: response.status, text: await response.text() }
}

const operations = {
  async http_serve (request) {
    server?.close()
    const service = (await nodeOf(keyOf(request))).services.http
    let seen = 0
    const handler = async (posted, peerId) =>
      Response.json({ peer_id: peerId.toString(), body: await posted.text(), seen: ++seen })
    for (const path of ['/client-starts', '/server-starts']) {
      service.handle(path, authenticatedRoute({ method: 'POST', tokenTTL: request.count, handler }))
    }
    const greet = async (_, peerId) => Response.json({ peer_id: peerId?.toString() })
    service.handle('/get', authenticatedRoute({ method: 'GET', handler: greet }))
    service.handle('/optional-get', authenticatedRoute({ method: 'GET', requireAuth: false, handler: greet }))
    service.handle('/optional-post', authenticatedRoute({ method: 'POST', requireAuth: false, handler }))
    server = createServer(async (incoming, outgoing) => {
      const { method, headers, url } = incoming
      const body = await buffer(incoming)
      const init = { method, headers, body: ['GET', 'HEAD'].includes(method) ? undefined : body }
      if (url === '/server-starts' && !/[ ,](sig|bearer)="/.test(headers.authorization)) {
        delete headers.authorization
        init.method = 'POST' // it challenges no OPTIONS
      }
      const response = await service.onRequest(new Request(`http://${headers.host}${url}`, init))
      outgoing.writeHead(response.status, [...response.headers].flat()).end(await response.text())
    })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    return { url: `http://127.0.0.1:${server.address().port}` }
  },

  async http_client (request) {
    const key = keyOf(request)
    const node = await nodeOf(key)
    let tokens // fetch builds its middleware anew for each call, unless it is given the same one
    client = { key, node, middleware: [(components) => (tokens ??= peerIdAuth()(components))] }
    return {}
  },

  async http_post ({ address, text }) {
    const init = { method: 'POST', body: text, headers: new Headers(), middleware: client.middleware }
    const response = await client.node.services.http.fetch(new URL(address), init)
    return describe(response, response.headers.get('x-libp2p-peer-id'))
  },

  // The middleware always starts the handshake, so this drives the package under it.
  async http_post_when_challenged ({ address, text }) {
    const handshake = new ServerInitiatedHandshake(client.key, new URL(address).host)
    const challenge = (await fetch(address)).headers.get('www-authenticate')
    const headers = { authorization: await handshake.answerServerChallenge(challenge) }
    const response = await fetch(address, { method: 'POST', body: text, headers })
    await handshake.decodeBearerToken(response.headers.get('authentication-info'))
    return describe(response, handshake.serverId.toString())
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  const request = JSON.parse(line)
  const reply = await operations[request.op](request).catch((error) => ({ error: String(error) }))
  console.log(JSON.stringify(reply))
}
process.exit(0)
