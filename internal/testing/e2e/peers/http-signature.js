// Signs one delivery with @peertube/http-signature, as PeerTube does, and prints the
// status of its answer. Standard input holds {front, url, body, sent, options}: `body`
// is signed, `sent` goes to the loopback port `front`, and `options` to the library.
import { createHash } from "node:crypto";
import { json } from "node:stream/consumers";
import httpSignature from "@peertube/http-signature";
import { finish, open } from "./loopback.js";

const { front, url, body, sent, options } = await json(process.stdin);
const request = open(front, url, "POST", {
  "content-type": "application/activity+json",
  "content-length": Buffer.byteLength(sent),
  digest: `SHA-256=${createHash("sha256").update(body).digest("base64")}`,
});
httpSignature.signRequest(request, { authorizationHeaderName: "Signature", ...options });
console.log((await finish(request, sent)).status);
