// The stream protocols of the js-libp2p peer. interop/go/streams.go describes them.
import { createHash, randomBytes } from 'node:crypto'

const ECHO = '/echo/1.0.0'

async function write (stream, data) {
  if (!stream.send(data)) await stream.onDrain()
}

export async function serveStreams (node) {
  await node.handle(ECHO, async (stream) => {
    for await (const data of stream) await write(stream, data)
    await stream.close()
  })
  await node.handle('/file/1.0.0', async (stream) => {
    const digest = createHash('sha256')
    for await (const data of stream) digest.update(data.subarray())
    await write(stream, digest.digest())
    await stream.close()
  })
}

export async function echoOnce (connection, size, options) {
  const sent = randomBytes(size)
  const stream = await connection.newStream(ECHO, options)
  const [received] = await Promise.all([
    Array.fromAsync(stream, (data) => data.subarray()),
    write(stream, sent).then(() => stream.close(options))
  ])
  if (!sent.equals(Buffer.concat(received))) throw new Error('the echo differs')
}
