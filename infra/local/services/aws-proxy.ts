import { randomBytes } from "node:crypto";
import {
  Agent,
  createServer,
  type IncomingHttpHeaders,
  type IncomingMessage,
  request,
  type Server,
  type ServerResponse,
} from "node:http";
import { request as secureRequest } from "node:https";
import { own } from "../../../shared/internal/values.ts";
import type { FunctionSpec } from "../assembly/function-specs.ts";
import { close, listen, readBody } from "../listen.ts";
import { ENV_FILE } from "../variables.ts";
import { accessesOf, type Permissions } from "./permissions.ts";
import { errorReply, type Reply, refusal } from "./replies.ts";

/** Who holds an access key. */
export interface Principal {
  /** The function's name. */
  readonly name: string;
  /** Absent for the runner itself, which may do anything. */
  readonly permissions?: Permissions;
  readonly secrets?: FunctionSpec["secrets"];
  /** How often each function has been invoked in the chain that its invocation is part of. */
  chain?: Readonly<Record<string, number>>;
  /** Ends the instance that is calling. Absent for a poller, which calls on a function's behalf. */
  readonly kill?: () => Promise<void>;
}

export interface Call {
  readonly principal: Principal;
  readonly service: string;
  readonly operation: string;
  readonly body: string;
}

/** Sees every permitted call, and may change, delay or fail it. Resolving to nothing drops the connection. */
export type Wire = (call: Call, forward: (body?: string) => Promise<Reply>) => Promise<Reply | undefined>;

export interface Upstreams {
  readonly dynamodb: string;
  /** DynamoDB Local keeps a database for each access key. */
  readonly dynamodbKey: string;
  readonly messaging: string;
}

const EMULATED = ["dynamodb", "sqs", "sns"];

/** The one AWS endpoint that functions are given. It checks each call against the caller's role, then passes it on. */
export class AwsProxy {
  url = "";
  readonly #upstreams: Upstreams;
  readonly #wire: Wire;
  readonly #principals = new Map<string, Principal>();
  readonly #agent = new Agent({ keepAlive: true });
  readonly #server: Server;

  constructor(upstreams: Upstreams, wire: Wire = (_call, forward) => forward()) {
    this.#upstreams = upstreams;
    this.#wire = wire;
    this.#server = createServer({ keepAliveTimeout: 0 }, (incoming, outgoing) => {
      this.#serve(incoming, outgoing).catch(() => outgoing.destroy());
    });
  }

  async start(): Promise<void> {
    this.url = await listen(this.#server);
  }

  async stop(): Promise<void> {
    await close(this.#server);
    this.#agent.destroy();
  }

  /** A new access key that stands for `principal`. */
  admit(principal: Principal): string {
    const key = `LOCAL${randomBytes(12).toString("hex")}`;
    this.#principals.set(key, principal);
    return key;
  }

  async #serve(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    const body = String(await readBody(incoming));
    const reply = await this.#answer(incoming, body);
    if (!reply) return void outgoing.destroy();
    const {
      "content-length": _length,
      "x-amz-crc32": _checksum,
      "transfer-encoding": _coding,
      connection,
      "keep-alive": _alive,
      ...headers
    } = reply.headers ?? {};
    outgoing.writeHead(reply.status, { ...headers, "content-length": Buffer.byteLength(reply.body) }).end(reply.body);
  }

  async #answer({ headers }: IncomingMessage, body: string): Promise<ReturnType<typeof refusal> | undefined> {
    const [, key = "", service = ""] =
      /Credential=([^/]+)\/\d+\/(?:[^/]+\/)?([^/]+)\/aws4/.exec(headers.authorization ?? "") ?? [];
    const principal = this.#principals.get(key);
    const operation =
      String(headers["x-amz-target"] ?? new URLSearchParams(body).get("Action"))
        .split(".")
        .at(-1) ?? "";
    const isRead = service === "secretsmanager" && operation === "GetSecretValue";
    const secret = isRead ? own(principal?.secrets, JSON.parse(body).SecretId) : undefined;
    const isEvent = service === "events" && operation === "PutEvents" && principal?.name.startsWith("_");
    if (!secret && !isEvent && !EMULATED.includes(service)) {
      const declare = service === "secretsmanager" ? "Declare the secret with defineSecret, or run" : "Run";
      const message = `The local runner has no ${service || "such service"}. ${declare} one yourself, and set AWS_ENDPOINT_URL_<SERVICE> in ${ENV_FILE}.`;
      return refusal(service, headers, "NotEmulated", message);
    }
    if (!principal)
      return errorReply(
        service,
        403,
        "UnrecognizedClientException",
        "The access key is not one that the runner issued.",
      );
    const denied = principal.permissions?.firstDenied(
      secret ? [{ action: `${service}:${operation}`, resource: secret.arn }] : accessesOf(service, operation, body),
    );
    if (denied) {
      const why =
        denied.unknown.length > 0
          ? `the local check does not know ${denied.unknown.join(", or ")}`
          : "no identity-based policy allows it";
      const message = `${principal.name} is not authorized to perform: ${denied.action} on resource: ${denied.resource} because ${why}`;
      return errorReply(
        service,
        service === "dynamodb" ? 400 : 403,
        service === "sns" ? "AuthorizationError" : "AccessDeniedException",
        message,
      );
    }
    if (secret) {
      return secret.value === undefined
        ? errorReply(service, 400, "ResourceNotFoundException", `Set ${secret.variable} in ${ENV_FILE}.`)
        : { status: 200, body: JSON.stringify({ ARN: secret.arn, SecretString: secret.value }) };
    }
    // The runner has no bus, and no one here listens to one.
    if (isEvent)
      return this.#wire({ principal, service, operation, body }, async () => ({
        status: 200,
        body: '{"FailedEntryCount":0,"Entries":[{}]}',
      }));
    const authorization = headers.authorization?.replace(key, this.#upstreams.dynamodbKey);
    const upstream = service === "dynamodb" ? this.#upstreams.dynamodb : this.#upstreams.messaging;
    const reply = await this.#wire({ principal, service, operation, body }, (changed = body) =>
      this.#forward(upstream, { ...headers, authorization }, changed),
    );
    // A client goes wherever a queue's URL points, and must not get past the check.
    return reply && operation === "GetQueueUrl"
      ? { ...reply, body: reply.body.replace(/https?:\/\/[^/"]+/, this.url) }
      : reply;
  }

  #forward(upstream: string, { host, ...headers }: IncomingHttpHeaders, body: string): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const options = { method: "POST", headers: { ...headers, "content-length": Buffer.byteLength(body) } };
      const sent = upstream.startsWith("https:")
        ? secureRequest(upstream, options)
        : request(upstream, { ...options, agent: this.#agent });
      sent.on("error", reject).end(body);
      sent.on("response", (answer) => {
        readBody(answer).then(
          (bytes) => resolve({ status: answer.statusCode ?? 500, headers: answer.headers, body: String(bytes) }),
          reject,
        );
      });
    });
  }
}
