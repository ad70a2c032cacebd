import type { IncomingHttpHeaders } from "node:http";

// Errors in each of AWS's protocols, so that an SDK reports their message and not a failure to parse them.

export interface Reply {
  readonly status: number;
  readonly body: string;
  readonly headers?: IncomingHttpHeaders;
}

const XML_SERVICES = ["cloudfront", "route53"];

function xmlError(code: string, message: string): string {
  const escaped = message.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<Error><Type>Sender</Type><Code>${code}</Code><Message>${escaped}</Message></Error>`;
}

/** A CBOR map of texts. */
function cbor(fields: Readonly<Record<string, string>>): Buffer {
  const texts = Object.entries(fields)
    .flat()
    .map((text) => Buffer.from(text));
  const headed = texts.flatMap((text) => [Buffer.from([0x79, text.length >> 8, text.length & 0xff]), text]);
  return Buffer.concat([Buffer.from([0xa0 + Object.keys(fields).length]), ...headed]);
}

/** An error of one of the services that the runner supplies. */
export function errorReply(service: string, status: number, code: string, message: string, more: object = {}): Reply {
  const body =
    service === "sns"
      ? `<ErrorResponse>${xmlError(code, message)}</ErrorResponse>`
      : JSON.stringify({ __type: code, message, ...more });
  return { status, body };
}

/** An error of any service, in the protocol that the request came in. */
export function refusal(
  service: string,
  request: IncomingHttpHeaders,
  code: string,
  message: string,
): Omit<Reply, "body"> & { readonly body: string | Buffer } {
  const answer = (type: string, body: string | Buffer, more: IncomingHttpHeaders = {}) => ({
    status: 400,
    body,
    headers: { "content-type": type, ...more },
  });
  const error = xmlError(code, message);
  if (request["smithy-protocol"] === "rpc-v2-cbor")
    return answer("application/cbor", cbor({ __type: code, message }), { "smithy-protocol": "rpc-v2-cbor" });
  if (service === "s3") return answer("application/xml", error);
  if (service === "ec2") return answer("text/xml", `<Response><Errors>${error}</Errors></Response>`);
  if (XML_SERVICES.includes(service) || request["content-type"]?.startsWith("application/x-www-form-urlencoded"))
    return answer("text/xml", `<ErrorResponse>${error}</ErrorResponse>`);
  return answer("application/json", JSON.stringify({ __type: code, message }), { "x-amzn-errortype": code });
}
