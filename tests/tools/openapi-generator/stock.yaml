openapi: 3.0.3
info: {title: Stock, version: "1"}
paths:
  /items/{name}:
    get:
      operationId: getItem
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}}
      responses:
        "200":
          description: The item
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Item"}
components:
  schemas:
    Item:
      type: object
      required: [name]
      properties:
        name: {type: string}
        amount: {type: integer, minimum: 0}
