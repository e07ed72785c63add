// The only way out for the peers. Each host name leads to a port on 127.0.0.1,
// and any other request is refused and reported.
import dns from "node:dns/promises";
import http from "node:http";
import { syncBuiltinESMExports } from "node:module";
import { buffer } from "node:stream/consumers";

// Fedify resolves a host to see whether it is public.
dns.lookup = async (host) => refuse(host);
syncBuiltinESMExports();

/** Starts a request for an https URL as plain HTTP to a port, keeping its Host. */
export function open(port, url, method, headers) {
  const { host, pathname, search } = new URL(url);
  return http.request({ host: "127.0.0.1", port, method, path: pathname + search, headers: { ...headers, host }, agent: false });
}

/** Ends a request, and resolves to its Response. */
export async function finish(request, body) {
  const answer = await new Promise((resolve, reject) => request.on("response", resolve).on("error", reject).end(body));
  const bytes = await buffer(answer);
  return new Response(bytes.length > 0 ? bytes : null, { status: answer.statusCode, headers: answer.headers });
}

export function refuse(url) {
  console.error(`REFUSED ${url}`);
  throw new Error(`${url} is not on loopback`);
}

/** Returns a fetch that knows only the hosts in ports, a Map that may grow. */
export function fetchVia(ports, observe) {
  return async (input, init) => {
    const request = new Request(input, init);
    const port = ports.get(new URL(request.url).host) ?? refuse(request.url);
    const body = Buffer.from(await request.arrayBuffer());
    const response = await finish(open(port, request.url, request.method, Object.fromEntries(request.headers)), body);
    observe(request, body, response);
    return Object.defineProperty(response, "url", { value: request.url });
  };
}
