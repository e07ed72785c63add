// Two Fedify servers on one loopback port, told apart by Host: fedify.test sends,
// and home.test is the server behind the gate. It prints its port. A POST of
// {front, sender, scheme, text} to /send delivers a note through the port `front`,
// and answers with what both servers saw.
import http from "node:http";
import { buffer } from "node:stream/consumers";
import {
  createFederation, generateCryptoKeyPair, getAuthenticatedDocumentLoader, MemoryKvStore, SendActivityError, verifyRequest,
} from "@fedify/fedify";
import { getDocumentLoader, preloadedContexts } from "@fedify/fedify/runtime";
import { Create, Note, Person, PUBLIC_COLLECTION } from "@fedify/fedify/vocab";
import { lookupWebFinger } from "@fedify/webfinger";
import { fetchVia, refuse } from "./loopback.js";

const ports = new Map();
let seen;

globalThis.fetch = fetchVia(ports, (request, body, response) => {
  if (request.method !== "POST") return;
  const scheme = request.headers.has("signature-input") ? "rfc9421" : "draft-cavage-http-signatures-12";
  seen.knocks.push({ scheme, status: response.status });
  seen.sent = body.toString();
});

// allowPrivateAddress skips Fedify's DNS look-up; fetch above decides what is reached.
const documentLoader = getDocumentLoader({ allowPrivateAddress: true });
const contextLoader = async (url) => ({ contextUrl: null, documentUrl: url, document: preloadedContexts[url] ?? refuse(url) });

// With both, an activity carries an LD signature and an integrity proof as well.
const keys = [await generateCryptoKeyPair("RSASSA-PKCS1-v1_5"), await generateCryptoKeyPair("Ed25519")];

/** Admits a signed GET as Mastodon's secure mode does: by the key, its owner and WebFinger. */
async function authorize(ctx) {
  const owner = await ctx.getSignedKeyOwner();
  if (owner == null) return false;
  const finger = await lookupWebFinger(`acct:${owner.preferredUsername}@${owner.id.host}`, { allowPrivateAddress: true });
  if (!finger?.links.some((link) => link.rel === "self" && link.href === owner.id.href)) return false;
  seen.readers.push(owner.id.href);
  return true;
}

function newServer(firstKnock) {
  const federation = createFederation({
    kv: new MemoryKvStore(),
    firstKnock,
    documentLoaderFactory: () => documentLoader,
    contextLoaderFactory: () => contextLoader,
    authenticatedDocumentLoaderFactory: (identity) => getAuthenticatedDocumentLoader(identity, { allowPrivateAddress: true }),
  });
  federation
    .setActorDispatcher("/users/{identifier}", async (ctx, name) => {
      const pairs = await ctx.getActorKeyPairs(name);
      return new Person({
        id: ctx.getActorUri(name),
        preferredUsername: name,
        inbox: ctx.getInboxUri(name),
        publicKey: pairs[0].cryptographicKey,
        assertionMethods: pairs.map((pair) => pair.multikey),
      });
    })
    .setKeyPairsDispatcher(() => keys)
    .authorize((ctx, name) => name !== "secure" || authorize(ctx));
  federation.setInboxListeners("/users/{identifier}/inbox", "/inbox").on(Create, async (ctx, create) => {
    seen.notes.push(String((await create.getObject(ctx)).content));
  });
  return federation;
}

async function send({ front, sender, scheme, text }) {
  ports.set("home.test", front);
  seen = { knocks: [], readers: [], arrivals: [], notes: [] };
  // A new server each time, for Fedify remembers the scheme that worked.
  const ctx = newServer(scheme).createContext(new URL("https://fedify.test"));
  const actor = ctx.getActorUri(sender);
  const id = `https://fedify.test/notes/${crypto.randomUUID()}`;
  const object = new Note({ id: new URL(id), attribution: actor, to: PUBLIC_COLLECTION, content: text });
  const recipient = { id: new URL("https://home.test/users/bob"), inboxId: new URL("https://home.test/inbox") };
  try {
    await ctx.sendActivity({ identifier: sender }, recipient, new Create({ id: new URL(`${id}/create`), actor, to: PUBLIC_COLLECTION, object }));
  } catch (error) {
    if (!(error instanceof SendActivityError)) throw error; // a refusal shows in knocks
  }
  return Response.json(seen);
}

const servers = new Map([["fedify.test", newServer()], ["home.test", newServer()]]);

async function route(request) {
  const { host, pathname } = new URL(request.url);
  if (pathname === "/send") return send(await request.json());
  if (request.method === "POST") {
    // The inbox alone would be content with the LD signature, which no proxy can break.
    const key = await verifyRequest(request.clone(), { documentLoader, contextLoader });
    seen.arrivals.push({ key: key?.id.href, body: await request.clone().text() });
  }
  return servers.get(host).fetch(request, {});
}

const listener = http.createServer(async (req, res) => {
  const body = req.method === "POST" ? await buffer(req) : null;
  const response = await route(new Request(`https://${req.headers.host}${req.url}`, { method: req.method, headers: req.headers, body }));
  res.writeHead(response.status, Object.fromEntries(response.headers)).end(Buffer.from(await response.arrayBuffer()));
});
listener.listen(0, "127.0.0.1", () => {
  ports.set("fedify.test", listener.address().port);
  console.log(listener.address().port);
});
