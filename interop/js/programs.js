// Saves and loads key files through Helia's keychain and w3name, as ../programs does for Go's.
import { readFile, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { createInterface } from 'node:readline'
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { keychain } from '@libp2p/keychain'
import { FsDatastore } from 'datastore-fs'
import * as w3name from 'w3name'

const logger = { forComponent: () => ({ error () {} }) }

// The path is pkcs8/self.data, in the datastore's folder.
async function openKeychain ({ path, password }) {
  const datastore = new FsDatastore(dirname(dirname(path)))
  await datastore.open()
  return keychain({ pass: password ?? undefined })({ datastore, logger })
}

const programs = {
  helia: {
    save: async (request, secret) => (await openKeychain(request)).importKey('self', privateKeyFromRaw(secret)),
    load: async (request) => (await openKeychain(request)).exportKey('self')
  },
  w3name: {
    save: async ({ path }, secret) => writeFile(path, (await w3name.from(secret)).key.raw),
    load: async ({ path }) => (await w3name.from(await readFile(path))).key
  }
}

async function answer (request) {
  const { save, load } = programs[request.program]
  if (request.op === 'save') {
    await save(request, Uint8Array.from(Buffer.from(request.private_key, 'hex')))
    return {}
  }
  return { public_key: Buffer.from((await load(request)).publicKey.raw).toString('hex') }
}

for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await answer(JSON.parse(line)).catch((error) => ({ error: String(error) }))))
}
