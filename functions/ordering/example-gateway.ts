/** What the ordering module needs of a payment provider. A provider must treat calls that share a key as one. */
export interface PaymentGateway {
  charge(request: {
    paymentToken: string;
    amountCents: number;
    idempotencyKey: string;
  }): Promise<{ chargeId: string | null }>;
  refund(request: { chargeId: string; idempotencyKey: string }): Promise<void>;
}

/**
 * AN EXAMPLE: it moves no money. It declines `tok_declined`, is down for `tok_unavailable` unless `recovered`,
 * and takes every other token.
 */
export function exampleGateway({ recovered }: { recovered: boolean }): PaymentGateway {
  const record = (call: string, idempotencyKey: string): void =>
    console.log(`example gateway: ${call}, key ${idempotencyKey}`);
  return {
    async charge({ paymentToken, idempotencyKey }) {
      record("charge", idempotencyKey);
      if (paymentToken === "tok_unavailable" && !recovered) throw new Error("the example gateway is down");
      return { chargeId: paymentToken === "tok_declined" ? null : `ch_${idempotencyKey}` };
    },
    async refund({ idempotencyKey }) {
      record("refund", idempotencyKey);
    },
  };
}
