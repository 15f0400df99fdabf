#!/bin/sh
cat <<'END'
Expressions
  FILE                 a source file, or a target of its directory's Odinfile
  EXPR :TYPE           a derived object                (EXPR : ?  lists the types)
  EXPR +NAME[=VALUE]   a parameter: words and (EXPR)s  (EXPR + ?  lists them)
  EXPR +(FILE)         the parameters written in FILE
  EXPR/KEY             a file in a directory
  EXPR%NAME            a virtual target
  =WORD                a string
  ()                   the empty file

Commands
  EXPR                 bring it up to date
  EXPR > FILE          copy it (also FILE < EXPR)
  EXPR >               display it
  FILE <               edit it
  EXPR !COMMAND        run a host command on its file
  EXPR !               execute it
  !COMMAND             run a host command
  EXPR !:UTILITY       test, redo, inputs, outputs, elements, element-of, dpath
  !:test               look for changes to all sources
  !:quit               leave (also Control-D)
  VARIABLE =           show a variable                 (? =  lists them)
  VARIABLE = VALUE     set it                          (VARIABLE = ?  lists the values)
  NAME = !TEXT         set an environment variable
END
