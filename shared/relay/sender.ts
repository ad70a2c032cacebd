/** One message for one command's or subscriber's queue. */
export interface OutgoingMessage {
  readonly name: string;
  readonly body: string;
  readonly delaySeconds: number;
  /** The FIFO group of an ordered command. */
  readonly lane?: string | undefined;
  readonly xray?: string | undefined;
}

/** How the relay reaches the queues and the topic. */
export interface Sender {
  /** Resolves to the outgoing that were not sent, with the reason for each. */
  send(outgoing: readonly OutgoingMessage[]): Promise<Map<OutgoingMessage, Error>>;
  publish(event: string, envelope: string): Promise<void>;
}

export function isMissingQueue(error: Error): boolean {
  return /QueueDoesNotExist|NonExistentQueue/.test(error.name);
}
