import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PublishCommand, SNSClient } from "@aws-sdk/client-sns";
import { afterAll, afterEach, expect, test } from "vitest";
import { synthesize } from "../../infra/local/assembly/synthesize.ts";
import { replay } from "../../shared/receipts/interventions.ts";
import { rehearse } from "../projects/rehearsal.ts";
import { recording, when } from "../support/faults.ts";
import { assemblyOf, ROOT } from "../support/paths.ts";
import { onceward } from "../support/run.ts";
import { startService, until } from "../support/service.ts";
import { resourcesOf, templatesOf } from "../support/templates.ts";

const assembly = assemblyOf("outside");
await synthesize(join(ROOT, "test/fixtures/outside"), assembly);
const service = await startService("outside");
afterEach(() => service.setWire(undefined));
afterAll(() => service.stop());

const { intakes } = JSON.parse(
  service.topology.functions.find(({ name }) => name === "count-outside").environment.ONCEWARD,
);
const queueOf = (label, suffix = "") =>
  `${service.cloud.messagingEndpoint}/000000000000/${intakes.find(([, each]) => each === label)[0]}${suffix}`;
const failed = async () => JSON.parse((await onceward(["failed", "--json", "--url", service.url])).stdout);

// These have the shapes that AWS documents.
const sns = (message, MessageAttributes) => ({
  Type: "Notification",
  MessageId: randomUUID(),
  TopicArn: "arn:aws:sns:us-west-2:123456789012:MyTopic",
  Subject: "A subject",
  Message: JSON.stringify(message),
  Timestamp: "2012-03-29T05:12:16.901Z",
  SignatureVersion: "1",
  Signature: "EXAMPLE",
  SigningCertURL: "https://sns.us-west-2.amazonaws.com/certificate.pem",
  UnsubscribeURL: "https://sns.us-west-2.amazonaws.com/?Action=Unsubscribe",
  MessageAttributes,
});
const eventBridge = (detail) => ({
  version: "0",
  id: randomUUID(),
  "detail-type": "InvoicePaid",
  source: "billing",
  account: "111122223333",
  time: "2017-12-22T18:43:48Z",
  region: "us-west-1",
  resources: [],
  detail,
});
const s3Record = (key, sequencer, eventName = "ObjectCreated:Put") => ({
  eventVersion: "2.1",
  eventSource: "aws:s3",
  awsRegion: "us-west-2",
  eventTime: "1970-01-01T00:00:00.000Z",
  eventName,
  s3: {
    s3SchemaVersion: "1.0",
    configurationId: "rule",
    bucket: { name: "uploads", arn: "arn:aws:s3:::uploads" },
    object: { key, size: 1024, eTag: "d41d8cd9", sequencer },
  },
});

async function countsAfter(org, expected) {
  const counts = async () =>
    Object.fromEntries(
      (await service.scan("counters")).filter(({ _tenant }) => _tenant === org).map(({ id, count }) => [id, count]),
    );
  await expect.poll(counts).toEqual(expected);
  expect((await service.receipts(org)).filter(({ kind }) => kind === "command")).toHaveLength(
    Object.values(expected).reduce((a, b) => a + b),
  );
}

const NOISE = { kind: { Type: "String", Value: "noise" } };
test.each([
  [
    "SNS",
    "message:their-topic",
    (org) => [sns({ org, counter: "a" }), sns({ org, counter: "ignored" }, NOISE)],
    () => ({ a: 1 }),
  ],
  ["EventBridge", "rule:billing", (org) => [eventBridge({ org, counter: "a" })], () => ({ a: 1 })],
  [
    "EventBridge through SNS, with several records",
    "message:their-queue",
    (org) => [sns(eventBridge(["a", "a", "b"].map((counter) => ({ org, counter }))))],
    () => ({ a: 2, b: 1 }),
  ],
  [
    "S3",
    "s3:uploads",
    (org) => [
      { Service: "Amazon S3", Event: "s3:TestEvent", Bucket: "uploads" },
      {
        Records: [
          s3Record(`${org}/red+flower%2B%C3%A9.csv`, "01"),
          s3Record(`${org}/b.csv`, "01"),
          s3Record(`${org}/c.png`, "01"),
          s3Record(`${org}/d.csv`, "01", "ObjectRemoved:Delete"),
        ],
      },
      sns({ Records: [s3Record(`${org}/b.csv`, "01"), s3Record(`${org}/b.csv`, "02")] }),
    ],
    (org) => ({ [`${org}/red flower+é.csv`]: 1, [`${org}/b.csv`]: 2 }),
  ],
])("%s takes effect once when it is delivered twice", async (_kind, label, messagesFor, expected) => {
  const org = randomUUID();
  const messages = messagesFor(org);
  for (const _ of [1, 2]) await service.enqueue(queueOf(label), messages);
  await until(() => service.isDrained(queueOf(label)));
  await countsAfter(org, expected(org));
  expect(await failed()).toEqual([]);
});

test("a bare message takes effect once when its queue delivers it twice, and one that is published to the topic arrives", async () => {
  const org = randomUUID();
  const record = {
    messageId: "m1",
    body: JSON.stringify({ org, counter: "bare" }),
    attributes: {},
    eventSourceARN: "arn:aws:sqs:us-east-1:111122223333:their-queue",
  };
  for (const _ of [1, 2]) await service.invoke("count-outside", { Records: [record] });
  await new SNSClient(service.admin).send(
    new PublishCommand({
      TopicArn: "arn:aws:sns:us-east-1:000000000000:their-topic",
      Message: JSON.stringify({ org, counter: "topic" }),
    }),
  );
  await countsAfter(org, { bare: 1, topic: 1 });
  expect((await service.audit(org)).map(({ caller }) => caller).sort()).toEqual([
    "message:their-queue",
    "message:their-topic",
  ]);
});

test("with raw delivery, a message's own attributes are the ones that the trigger sees", async () => {
  const org = randomUUID();
  const bodies = ["noise", "news"].map((counter) => ({ org, counter }));
  await service.enqueue(queueOf("message:their-topic"), bodies, ({ counter }) => ({
    MessageAttributes: { kind: { DataType: "String", StringValue: counter } },
  }));
  await countsAfter(org, { news: 1 });
});

test("what cannot be mapped is failed with its body and replays after a fix, and a message in our own format is not obeyed", async () => {
  const org = randomUUID();
  const large = { org, counter: "unmappable", padding: "x".repeat(700_000) };
  const forged = { id: "1", tenant: org, input: { id: "forged" } };
  await service.enqueue(queueOf("message:their-queue"), [large, forged]);
  await service.enqueue(queueOf("rule:billing", "_dead"), [eventBridge({ org, counter: "dead-lettered" })]);
  const all = await until(async () => (await failed()).length === 3 && failed());
  expect(all.map(({ body }) => body)).toEqual(
    expect.arrayContaining([large, forged].map((each) => JSON.stringify(each))),
  );
  expect(all.find(({ error }) => error.includes("has a bug")).stack).toContain("count-outside.ts");
  service.redeploy({ MAPPING_FIXED: "yes" });
  for (const { id } of all) await replay(service.runtime, id, "test");
  await countsAfter(org, { unmappable: 1, "dead-lettered": 1 });
  await expect.poll(failed).toMatchObject([{ body: JSON.stringify(forged) }]);
});

test("our own events go to the bus too, and one that it refuses is sent again", async () => {
  const id = randomUUID();
  const isOurs = ({ operation, body }) => operation === "PutEvents" && body.includes(id);
  const refuse = async () => ({
    status: 200,
    body: '{"FailedEntryCount":1,"Entries":[{"ErrorCode":"InternalFailure"}]}',
  });
  const wire = recording(isOurs, when(isOurs, refuse));
  service.setWire(wire);
  await service.enqueue(queueOf("message:their-queue"), [{ org: "o", counter: id }]);
  await until(() => wire.calls.length === 2);
  const [{ Detail, ...entry }] = JSON.parse(wire.calls[1].body).Entries;
  expect([entry, JSON.parse(Detail)]).toMatchObject([
    { Source: "onceward.Desk", DetailType: "counted" },
    { tenant: "o", data: { id } },
  ]);
});

test("the wiring is in the service's own stack, each queue admits only its source, and no template is circular", () => {
  expect(rehearse(assembly, assembly)).toEqual([]);
  const theirs = readFileSync(join(assembly, "Theirs.template.json"), "utf8");
  expect([theirs.includes("ImportValue"), theirs.includes("Notification")]).toEqual([false, false]);
  const allowed = resourcesOf(assembly, "SQS::QueuePolicy").flatMap(({ Properties }) =>
    Properties.PolicyDocument.Statement.filter(({ Effect }) => Effect === "Allow"),
  );
  expect(
    allowed.map(({ Principal, Condition }) => `${Principal.Service} ${"aws:SourceArn" in Condition.ArnEquals}`).sort(),
  ).toEqual(["events", "s3", "sns"].map((name) => `${name}.amazonaws.com true`));
  expect(
    Object.values(templatesOf(assembly)["Ours.template.json"].Resources).filter(
      ({ Type }) => Type === "Custom::S3BucketNotifications",
    ),
  ).toMatchObject([
    {
      Properties: {
        Managed: false,
        NotificationConfiguration: { QueueConfigurations: [{ Events: ["s3:ObjectCreated:*"] }] },
      },
    },
  ]);
});

test("a public definition that names no tenant is warned of at synthesis", () => {
  expect(service.topology.build.warnings).toEqual([expect.stringMatching(/^peek.ts is public and names no tenant/)]);
});

test("a route's headers are typed by the schema, pass through CORS, and keep a user's text as text", async () => {
  const origin = "https://app.example";
  const { body, headers } = await service.request("GET", `/peek?text=${encodeURIComponent("é\r\nSet-Cookie: a")}`, {
    headers: { origin, "x-count": "7" },
  });
  expect([body.count, headers.get("x-text"), headers.get("access-control-expose-headers")]).toEqual([
    7,
    "%C3%A9%0D%0ASet-Cookie: a",
    expect.stringContaining("x-text"),
  ]);
  const preflight = await fetch(`${service.url}/peek`, {
    method: "OPTIONS",
    headers: { origin, "access-control-request-method": "GET" },
  });
  expect(preflight.headers.get("access-control-allow-headers")).toContain("x-count");
  expect(
    (await service.request("GET", "/peek?text=a&count=1", { headers: { "x-count": "2" } })).body.errors,
  ).toMatchObject([{ detail: expect.stringContaining("header X-Count") }]);
});
