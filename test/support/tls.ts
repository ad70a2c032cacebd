import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { createServer } from "node:tls";
import { listen } from "../../infra/local/listen.ts";
import { assemblyOf } from "./paths.ts";

/** Serves `url` over TLS, with a certificate made for this run. `variables` lead an instance to it. */
export async function behindTls(url) {
  const [key, cert] = [assemblyOf("key.pem"), assemblyOf("cert.pem")];
  const names = ["-subj", "/CN=bench", "-addext", "subjectAltName=IP:127.0.0.1"];
  const make = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1", "-keyout", key, "-out", cert];
  execFileSync("openssl", [...make, ...names], { stdio: "ignore" });
  const connections = [];
  const server = createServer({ key: readFileSync(key), cert: readFileSync(cert), noDelay: true }, (secure) => {
    connections.push(secure);
    const plain = connect({ host: "127.0.0.1", port: new URL(url).port, noDelay: true });
    for (const [from, to] of [
      [secure, plain],
      [plain, secure],
    ])
      from.on("error", () => to.destroy()).pipe(to);
  }).unref();
  const variables = { AWS_ENDPOINT_URL: (await listen(server)).replace("http", "https"), NODE_EXTRA_CA_CERTS: cert };
  return { variables, connections };
}
