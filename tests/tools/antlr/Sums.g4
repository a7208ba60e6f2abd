grammar Sums;

program : statement+ EOF ;
statement : NAME '=' expression ';' # assignment | 'print' expression (',' expression)* ';' # output ;
expression
  : '-' expression
  | left=expression operator=('*' | '/') right=expression
  | left=expression operator=('+' | '-') right=expression
  | '(' expression ')'
  | NAME
  | NUMBER
  ;

NAME : [a-zA-Z_] [a-zA-Z_0-9]* ;
NUMBER : DIGIT+ ('.' DIGIT+)? ;
fragment DIGIT : [0-9] ;
COMMENT : '#' ~[\n]* -> channel(HIDDEN) ;
SPACE : [ \t\r\n]+ -> skip ;
