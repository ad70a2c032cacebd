import { defineCommand, defineEntity, defineMiddleware, defineQuery, sensitive } from "onceward";
import { createClient } from "onceward/client";
import * as z from "zod";
import * as mini from "zod/mini";

const Count = z.codec(z.string(), z.int(), { decode: Number, encode: String });
const Output = z.object({
  count: Count,
  counts: z.array(z.object({ n: Count.optional() })),
  label: z.int().transform(String),
  big: z.bigint(),
  tags: z.set(z.date()),
  raw: z.instanceof(Uint8Array),
});
const rest = { counts: [{ n: 1 }, {}], label: 1, big: 1n, tags: new Set<Date>(), raw: new Uint8Array() };

const tally = defineCommand({ name: "tally", allow: "public", output: Output, handle: () => ({ ...rest, count: 5 }) });
defineCommand({ name: "encoded", allow: "public", output: Output, handle: () => ({ ...rest, count: "5" }) });
// @ts-expect-error A transform is given its input side, even beside a codec.
defineCommand({ name: "wrong", allow: "public", output: Output, handle: () => ({ ...rest, count: 5, label: "1" }) });

const Tree = z.object({
  count: Count,
  get children() {
    return z.array(Tree);
  },
});
const tree = defineQuery({
  name: "tree",
  allow: "public",
  output: Tree,
  handle: () => ({ count: 1, children: [{ count: 2, children: [] }] }),
});

const client = createClient<typeof tally | typeof tree>({ url: "" });
const [sent, asked] = [await client.send("tally", {}), await client.query("tree", {})];
if (sent.status === "succeeded" && asked.status === "succeeded") {
  sent.result satisfies {
    count: string;
    counts: { n?: string | undefined }[];
    label: string;
    big: string;
    tags: string[];
    raw: string;
  };
  asked.result.children[0]?.count satisfies string | undefined;
}

defineCommand({
  name: "outer",
  allow: "public",
  input: z.object({ pin: sensitive(mini.string()) }),
  runs: { tally },
  async handle({ run, input }) {
    const outcome = await run.tally({}, { key: input.pin });
    if (outcome.status === "succeeded") outcome.result.count satisfies number;
  },
});

defineEntity({ name: "days", schema: z.object({ day: z.date(), n: z.bigint() }), key: ["day", "n"] }).key(
  new Date(),
  1n,
);
defineMiddleware({
  name: "lenient",
  around: (_context, next) => next({ ifRejected: ({ code }) => ({ result: code }) }),
});
