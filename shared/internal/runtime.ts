// For `infra/` alone. The runtime itself, for the test kit and the operator's tools. It loads the DynamoDB client.

export { stagesOf } from "../execution/chain/chain.ts";
export type { LambdaContext } from "../execution/invocation.ts";
export { createRuntime, type Runtime } from "../execution/runtime.ts";
export { decodeBody } from "../http/body.ts";
export { httpEndpoint } from "../http/endpoint.ts";
export { parseQueryString } from "../http/input.ts";
export { problemResponse } from "../http/responses.ts";
export { type Postpone, queueConsumer } from "../queue/consumer.ts";
export { descendantsOf, type EmittedMessage, emittedBy } from "../receipts/emitted.ts";
export type { Envelope } from "../receipts/envelope.ts";
export { discard, replay } from "../receipts/interventions.ts";
export { wholeInput } from "../receipts/overflow.ts";
export { nameOf, type Receipt } from "../receipts/receipt.ts";
export type { Relay } from "../relay/dispatch.ts";
export type { Sender } from "../relay/sender.ts";
export { streamRelay } from "../relay/stream.ts";
export { sweeper } from "../relay/sweeper.ts";
export { type Item, toItem } from "../store/attributes.ts";
export { type Address, addressId, type Change, Database } from "../store/database.ts";
export { decodeEntity } from "../store/entities/decode.ts";
export { prepareEntity } from "../store/entities/encode.ts";
export { keyOfValues } from "../store/entities/entity-keys.ts";
export { withRetries } from "../store/setback.ts";
export { ALL_SHARDS, shardOf } from "../store/shards.ts";
export { Snapshot } from "../store/snapshot.ts";
export { UnitOfWork } from "../store/unit-of-work.ts";
