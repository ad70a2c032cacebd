// The floor: the peer's read and transaction through bare node:http, with no signing, validation or idempotency.
const { request } = process.getBuiltinModule("node:http");
const authorization = `AWS4-HMAC-SHA256 Credential=${process.env.AWS_ACCESS_KEY_ID}/20260101/us-east-1/dynamodb/aws4_request, SignedHeaders=host, Signature=0`;

const call = (operation, input) =>
  new Promise((resolve, reject) => {
    const headers = {
      authorization,
      "content-type": "application/x-amz-json-1.0",
      "x-amz-target": `DynamoDB_20120810.${operation}`,
    };
    const read = (response) => {
      let text = "";
      response
        .on("data", (chunk) => (text += chunk))
        .on("end", () => (response.statusCode === 200 ? resolve(JSON.parse(text)) : reject(new Error(text))));
    };
    request(process.env.AWS_ENDPOINT_URL, { method: "POST", headers }, read)
      .on("error", reject)
      .end(JSON.stringify(input));
  });

export async function handler({ body, headers, requestContext }) {
  const { sku, quantity } = JSON.parse(body);
  const Key = { _pk: { S: `${requestContext.authorizer.jwt.claims["custom:tenant"]}#${sku}` } };
  const { Item } = await call("GetItem", { TableName: "peer-items", Key, ConsistentRead: true });
  const onHand = Number(Item.onHand.N) + quantity;
  const next = { ...Item, onHand: { N: String(onHand) }, version: { N: String(Number(Item.version.N) + 1) } };
  await call("TransactWriteItems", {
    TransactItems: [
      {
        Put: {
          TableName: "peer-items",
          Item: next,
          ConditionExpression: "version = :v",
          ExpressionAttributeValues: { ":v": Item.version },
        },
      },
      { Put: { TableName: "peer-audit", Item: { _pk: { S: headers["idempotency-key"] }, input: { S: body } } } },
    ],
  });
  return { statusCode: 200, body: JSON.stringify({ sku, onHand }) };
}
