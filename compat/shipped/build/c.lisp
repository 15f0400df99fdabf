;;; C, yacc and shell scripts: the requests :COMPILE, :LOAD and :YACC,
;;; and the references :INCLUDES and :CALLS.

(define-grain-type :c-source :c)
(define-grain-type :c-object :o)
(define-grain-type :c-execute :exe)
(define-grain-type :yacc-grammar :y)
(define-grain-type :shell-script :script)

(define-process-type c-compile
    ((source :c-source :single) (includes :c-source :multiple))
    ((object :c-object :single source))
    out
    (format out "COMPILE ~A~%" source)
  (format out "COMPILING ~A~%" source)
  (c-compile source object includes))

(define-process-type c-load
    ((primary :c-object :single) (secondary :c-object :multiple))
    ((image :c-execute :single primary))
    out
    (format out "LINK: ~A~{ ~A~}~%" primary secondary)
  (format out "LINKING: ~A~{ ~A~}~%" primary secondary)
  (c-load primary secondary image))

(define-process-type yacc
    ((grammar :yacc-grammar :single))
    ((parser :c-source :single grammar))
    out
    (format out "YACC ~A~%" grammar)
  (format out "YACCING ~A~%" grammar)
  (yacc grammar parser))

;;; Compiling. :INCLUDE+ gives a compilation all that a grain includes, at any depth.

(define-request-handler (:yacc :yacc-grammar :pre) (grammar)
  (access* grammar ((grammar yacc) parser)))

(define-request-handler (:compile :c-source :pre) (source)
  (access* source ((source c-compile) object)))

(define-request-handler (:compile :yacc-grammar :pre) (grammar)
  (process-request :yacc grammar)
  (access* grammar ((grammar yacc) parser (source c-compile) object)))

(define-reference-handler ((:includes :c-source :c-source) (:compile :left)) (source ignore)
  (process-request :include+ source (access source ((source c-compile)))))

(define-reference-handler ((:includes :yacc-grammar :c-source) (:compile :left)) (grammar ignore)
  (process-request :include+ grammar (access grammar ((grammar yacc) parser (source c-compile)))))

(define-reference-handler ((:includes (:c-source :yacc-grammar) :c-source) (:include+ :left))
    (ignore header compilation)
  (push header (access+ compilation (includes)))
  (process-request :include+ header compilation))

;;; Linking. :LOAD+ gives a link all that a grain calls, at any depth,
;;; and :LINK-INTO gives it the grain's own object.

(define-request-handler (:load :c-object :pre) (object)
  (access* object ((primary c-load) image)))

(define-request-handler (:load :c-source :pre) (source)
  (process-request :compile source)
  (access* source ((source c-compile) object (primary c-load) image)))

(define-request-handler (:load :yacc-grammar :pre) (grammar)
  (process-request :compile grammar)
  (access* grammar ((grammar yacc) parser (source c-compile) object (primary c-load) image)))

(define-reference-handler ((:calls :c-object (:c-source :c-object :yacc-grammar)) (:load :left))
    (object ignore)
  (process-request :load+ object (access object ((primary c-load)))))

(define-reference-handler ((:calls :c-source (:c-source :c-object :yacc-grammar)) (:load :left))
    (source ignore)
  (process-request :load+ source (access source ((source c-compile) object (primary c-load)))))

(define-reference-handler ((:calls :yacc-grammar (:c-source :c-object :yacc-grammar)) (:load :left))
    (grammar ignore)
  (process-request :load+ grammar
                   (access grammar
                           ((grammar yacc) parser (source c-compile) object (primary c-load)))))

(define-reference-handler
    ((:calls (:c-source :c-object :yacc-grammar) (:c-source :c-object :yacc-grammar)) (:load+ :left))
    (ignore callee link)
  (process-request :link-into callee link)
  (process-request :load+ callee link))

(define-request-handler (:link-into :c-object :pre) (object link)
  (unless (eq object (access link (primary)))
    (push object (access+ link (secondary)))))

(define-request-handler (:link-into :c-source :pre) (source link)
  (process-request :compile source)
  (process-request :link-into (access source ((source c-compile) object)) link))

(define-request-handler (:link-into :yacc-grammar :pre) (grammar link)
  (process-request :compile grammar)
  (process-request :link-into (access grammar ((grammar yacc) parser (source c-compile) object)) link))

;;; A script hands a request on to each program that it calls.

(define-reference-handler
    ((:calls :shell-script (:c-source :c-object :yacc-grammar :shell-script)) (:compile :left))
    (ignore program)
  (process-request :compile program))

(define-reference-handler
    ((:calls :shell-script (:c-source :c-object :yacc-grammar :shell-script)) (:load :left))
    (ignore program)
  (process-request :load program))
