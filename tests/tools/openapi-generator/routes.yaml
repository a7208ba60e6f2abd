openapi: 3.0.3
info: {title: Routes, version: "2"}
paths:
  /routes:
    post:
      operationId: addRoute
      tags: [planning]
      requestBody:
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Route"}
      responses:
        "204": {description: Added}
components:
  schemas:
    Route:
      type: object
      properties:
        places: {type: array, items: {type: string}}
        length: {type: number}
        vehicle: {type: string, enum: [bus, ferry]}
